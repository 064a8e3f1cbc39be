package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"mqlab/internal/metric"
	"mqlab/loadgen/internal/config/csvfile"
)

// takeRows decides what comes from keys and what from columns. Groups that share a file take its rows one after another.
func (id *identifier) takeRows(taken map[*csvfile.Table]int) error {
	own, table := id.draft.groups[id.index], &csvfile.Table{}
	if id.keys.has("identities") {
		var err error
		if table, err = id.inputs.table(id.keys.text("identities")); err != nil {
			return id.keys["identities"].errorf("%w", err)
		}
	}
	id.chooseSources(own, table)
	fields := map[string][]string{}
	for _, name := range id.textFields() {
		if column, ok := table.Columns[name]; ok && id.fieldIsColumn(name) {
			fields[name] = column
		}
	}
	if len(id.columns)+len(fields) == 0 {
		return nil
	}
	id.table, id.firstRow = table, taken[table]
	if taken[table] += id.group.Count; taken[table] > len(table.Lines) {
		return id.tooFewRows()
	}
	for _, columns := range []map[string][]string{id.columns, fields} {
		for name, column := range columns {
			columns[name] = column[id.firstRow:taken[table]]
		}
	}
	id.group.Identities.Columns, id.usedColumns = fields, slices.Concat(slices.Collect(maps.Keys(id.columns)), slices.Collect(maps.Keys(fields)))
	for _, name := range []string{"password-file", "password-env"} {
		if table.Columns[name] != nil && fields[name] == nil {
			id.warn(id.keys["identities"].mistake(fmt.Sprintf("the column %s is only a field; to use it, set the key %[1]s to {%[1]s}", name)))
		}
	}
	return nil
}

func (id *identifier) chooseSources(own settings, table *csvfile.Table) {
	id.templates, id.columns = maps.Clone(id.perClient), map[string][]string{}
	// A password belongs to its row's user, so a group that logs in as someone else does not send it.
	otherUser := own.has("username") && table.Columns["username"] != nil &&
		!slices.ContainsFunc(fieldNames(own.text("username")), func(name string) bool { return table.Columns[name] != nil })
	for column, keys := range map[string][]string{
		"client-id": {"client-id"}, "username": {"username"}, "password": {"password-env", "password-file"},
		"cert-file": {"cert-file"}, "key-file": certificateKeys,
	} {
		inGroup, cells := slices.ContainsFunc(keys, own.has), table.Columns[column]
		if !inGroup && (cells == nil || column == "password" && otherUser) {
			continue
		}
		if column == "key-file" {
			keys = []string{column}
		}
		for _, name := range keys {
			if delete(id.templates, name); own.has(name) {
				id.templates[name] = own[name]
			}
		}
		if !inGroup {
			id.columns[column] = cells
		}
	}
	if id.columns["cert-file"] != nil && !own.has("key-file") {
		delete(id.templates, "key-file")
	}
	if id.columns["client-id"] != nil {
		delete(id.keys, "client-id")
	} else if id.keys.has("client-id") {
		id.templates["client-id"] = id.keys["client-id"]
	}
}

// fieldIsColumn reports whether a field needs the column of its name. Where the group has its own client-id or username,
// that field is the group's value, except in the templates that make the value.
func (id *identifier) fieldIsColumn(name string) bool {
	order := id.nameOrder()
	if at := slices.Index(order, name); at >= 0 && id.templates.has(name) {
		return slices.ContainsFunc(order[:at+1], func(key string) bool { return id.hasField(key, name) })
	}
	return name != "password"
}

func (id *identifier) tooFewRows() error {
	s, rows, clients := id.keys["identities"], metric.Counted(len(id.table.Lines), "row"), metric.Counted(id.group.Count, "client")
	if id.firstRow == 0 {
		return s.errorf("%s has %s, and the group %q has %s; add rows, or use fewer clients", s.text(), rows, id.group.Name, clients)
	}
	return s.errorf("%s has %s, of which earlier groups take %d, and the group %q has %s; add rows, use fewer clients, or set identities only in the groups that need it",
		s.text(), rows, id.firstRow, id.group.Name, clients)
}

// unusedColumnNotes names, for each file, the columns that no group uses. One such as device_id may have been meant as the client id.
func (r *resolved) unusedColumnNotes() (notes []string) {
	for i, first := range r.sources {
		if first.table == nil || slices.IndexFunc(r.sources, func(id *identifier) bool { return id.table == first.table }) < i {
			continue
		}
		unused := slices.DeleteFunc(slices.Sorted(maps.Keys(first.table.Columns)), func(name string) bool {
			return slices.ContainsFunc(r.sources, func(id *identifier) bool { return id.table == first.table && slices.Contains(id.usedColumns, name) })
		})
		if len(unused) > 0 {
			notes = append(notes, fmt.Sprintf("No client uses these columns of %q: %.300q.", first.keys.text("identities"), strings.Join(unused, ", ")))
		}
	}
	return notes
}

// place names a client's row.
func (id *identifier) place(client int) string {
	return fmt.Sprintf("%s:%d", id.keys.text("identities"), id.table.Lines[id.firstRow+client])
}

// warnOfReplacedLogins finds a login flag that no client uses, because each has a cell in its place.
// A broker that mqlab starts may be configured with the flag's value.
func (r *resolved) warnOfReplacedLogins() {
	if len(r.sources) == 0 || countKinds(r.setup, isURL) < len(r.setup.Brokers) {
		return
	}
	for _, name := range append([]string{"password"}, loginKeys...) {
		column := name
		if slices.Contains(passwordKeys, name) {
			column = "password"
		}
		mayUseFlag := func(id *identifier) bool { return id.columns[column] == nil || slices.Contains(id.columns[column], "") }
		if s := r.draft.keys[name]; s.at.flag && !slices.ContainsFunc(r.sources, mayUseFlag) {
			r.warn(s.noEffect(fmt.Sprintf("the column %s of identities replaces it for every client", column)))
		}
	}
}
