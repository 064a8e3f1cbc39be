package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"mqlab/loadgen/internal/config/csvfile"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
)

// maxIdentitiesInAll bounds the clients with identities of their own, in all loads together.
const maxIdentitiesInAll = 20_000_000

// maxIdentityBytes is the length of the longest id, user name or password that MQTT can send.
const maxIdentityBytes = 65535

var (
	certificateKeys = []string{"cert-file", "key-file"}
	// loginKeys belong to the set-up where they are plain text at the top level, and otherwise to each client.
	loginKeys = []string{"username", "password-env", "password-file", "cert-file", "key-file"}
)

// perClientKeys returns the top-level login keys that have fields. A certificate and its key go together.
func (f file) perClientKeys() settings {
	own, sample := settings{}, topic.Client{Columns: map[string][]string{topic.UsernameField: {""}}}
	for _, name := range loginKeys {
		if text := f.keys.text(name); topic.Fill(text, sample) != text || len(topic.TextFields(text)) > 0 && f.sets("identities") {
			own[name] = f.keys[name]
		}
	}
	for _, name := range certificateKeys {
		if f.keys.has(name) && slices.ContainsFunc(certificateKeys, own.has) {
			own[name] = f.keys[name]
		}
	}
	return own
}

// identify gives the clients of every group their ids, logins and certificates, and the values of their text fields.
func (r *resolved) identify() error {
	taken := map[*csvfile.Table]int{}
	for i := range r.load.Groups {
		id := &identifier{resolved: r, index: i, group: &r.load.Groups[i], keys: r.groups[i]}
		if id.group.Count == 0 {
			continue
		}
		if err := id.takeRows(taken); err != nil {
			return err
		}
		if err := id.resolve(); err != nil {
			return err
		}
	}
	return r.checkDistinctIDs()
}

// identifier resolves the identities of one group. A key in the group replaces a column, and a column replaces a top-level key.
type identifier struct {
	*resolved
	index int
	group *spec.Group
	keys  settings
	// templates has the keys that give the group's clients values of their own.
	templates settings
	// table is nil unless the group takes rows. They begin at firstRow, and columns has their cells in the columns that set something.
	table    *csvfile.Table
	firstRow int
	columns  map[string][]string
	// randomID is a template that has {client-id} although the ids are random.
	randomID setting
}

// takeRows decides what comes from keys and what from columns. Groups that share a file take its rows one after another.
func (id *identifier) takeRows(taken map[*csvfile.Table]int) error {
	own, table := id.draft.groups[id.index], &csvfile.Table{}
	if id.keys.has("identities") {
		var err error
		if table, err = id.inputs.tables.get(id.keys.text("identities"), csvfile.Read); err != nil {
			return id.keys["identities"].errorf("%w", err)
		}
	}
	id.chooseSources(own, table)
	fields := map[string][]string{}
	for _, name := range id.textFields() {
		if column, ok := table.Columns[name]; ok && name != "password" {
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
	id.group.Identities.Columns = fields
	return nil
}

func (id *identifier) chooseSources(own settings, table *csvfile.Table) {
	id.templates, id.columns = maps.Clone(id.perClient), map[string][]string{}
	// A password belongs to its row's user, so a group that logs in as someone else does not send it.
	otherUser := own.has("username") && table.Columns["username"] != nil && len(topic.TextFields(own.text("username"))) == 0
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

// textFields returns the names of the text fields in all of the group's templates.
func (id *identifier) textFields() (names []string) {
	g := id.group
	texts := slices.Concat(g.Topics, g.Subscribe, g.ExpectTopics, []string{g.Queue, g.Will})
	for _, s := range id.templates {
		texts = append(texts, s.text())
	}
	for _, text := range texts {
		names = append(names, topic.TextFields(text)...)
	}
	names = append(names, slices.DeleteFunc(topic.TextFields(g.Payload), func(name string) bool { return slices.Contains(payloadFields, name) })...)
	for i, name := range names {
		names[i] = topic.ColumnName(name)
	}
	return names
}

func (id *identifier) tooFewRows() error {
	s, rows := id.keys["identities"], len(id.table.Lines)
	if id.firstRow == 0 {
		return s.errorf("%s has %d rows, and the group %q has %d clients; add rows, or use fewer clients", s.text(), rows, id.group.Name, id.group.Count)
	}
	return s.errorf("%s has %d rows, of which earlier groups take %d, and the group %q has %d clients; add rows, use fewer clients, or set identities only in the groups that need it",
		s.text(), rows, id.firstRow, id.group.Name, id.group.Count)
}

// resolve fills in the group's identities. The id comes first and then the user name, so that the later templates can use them.
func (id *identifier) resolve() (err error) {
	all := &id.group.Identities
	if len(id.templates)+len(all.Columns)+len(id.columns) > 0 {
		if id.identitiesLeft -= id.group.Count; id.identitiesLeft < 0 {
			return fmt.Errorf("the clients with identities of their own are over the limit of %d in all loads together", maxIdentitiesInAll)
		}
	}
	used := id.textFields()
	asField := func(name string, values []string) {
		if len(values) > 0 && slices.Contains(used, name) {
			if all.Columns == nil {
				all.Columns = map[string][]string{}
			}
			all.Columns[name] = values
		}
	}
	if name := id.sharedUsername(); name != "" && all.Columns["username"] == nil {
		asField("username", []string{name})
	}
	all.ClientIDs = id.values("client-id")
	asField("client-id", all.ClientIDs)
	all.Usernames = id.values("username")
	asField("username", all.Usernames)
	if err := cmp.Or(id.checkTexts("client-id", all.ClientIDs), id.checkTexts("username", all.Usernames)); err != nil {
		return err
	}
	if all.Passwords, err = id.passwords(); err != nil {
		return err
	}
	all.Certificates, err = id.certificates()
	id.sources = append(id.sources, id)
	return cmp.Or(err, id.checkTemplates())
}

// sharedUsername returns the user name of clients that have none of their own, if that is the same for every broker.
func (id *identifier) sharedUsername() string {
	var names []string
	for _, b := range id.setup.Brokers {
		names = append(names, cmp.Or(urlOf(b).User.Username(), id.setup.Username))
	}
	if names = slices.Compact(names); len(names) > 1 {
		return ""
	}
	return names[0]
}

// values returns what a key or its column gives the clients: nothing, one value for all, or one for each.
func (id *identifier) values(name string) []string {
	if !id.templates.has(name) {
		return id.columns[name]
	}
	template, fields := id.templates.text(name), id.load.Fields(id.index, 0, "")
	if !topic.HasField(template) {
		return []string{template}
	}
	values := make([]string, id.group.Count)
	for i := range values {
		values[i] = topic.Fill(template, id.load.Fields(id.index, i, ""))
	}
	if fields.Columns["client-id"] == nil && slices.ContainsFunc(topic.TextFields(template), func(field string) bool { return topic.ColumnName(field) == topic.ClientIDField }) {
		id.randomID = id.templates[name]
	}
	return values
}

// errorAt returns an error about one client's value of a key or a column.
func (id *identifier) errorAt(name string, client int, err error) error {
	if id.templates.has(name) {
		return id.templates[name].errorf("for client %d of the group %q, %w", client, id.group.Name, err)
	}
	return id.keys["identities"].errorf("%s: %s: %w", id.place(client), name, err)
}

// place names a client's row.
func (id *identifier) place(client int) string {
	return fmt.Sprintf("%s:%d", id.keys.text("identities"), id.table.Lines[id.firstRow+client])
}

func (id *identifier) checkTexts(name string, values []string) error {
	for i, value := range values {
		err := topic.CheckText(value)
		switch {
		case err != nil:
			err = fmt.Errorf("the value %w", err)
		case len(value) > maxIdentityBytes:
			err = fmt.Errorf("the value is over the limit of %d bytes", maxIdentityBytes)
		case value == "" && name == "client-id":
			err = errors.New("the value is empty")
		}
		if err != nil {
			return id.errorAt(name, i, err)
		}
	}
	return nil
}

func (id *identifier) passwords() (passwords []string, err error) {
	name, read := "password", func(password string) (string, error) { return password, nil }
	if id.templates.has("password-env") {
		name, read = "password-env", passwordFromEnv
	} else if id.templates.has("password-file") {
		name, read = "password-file", func(path string) (string, error) { return id.inputs.passwords.get(path, passwordFromFile) }
	}
	passwords = id.values(name)
	for i, source := range passwords {
		password, err := read(source)
		if err == nil && len(password) > maxIdentityBytes {
			err = fmt.Errorf("the password is over the limit of %d bytes", maxIdentityBytes)
		}
		// MQTT 3.1.1 cannot send a password without a user name.
		if err == nil && password != "" && id.load.Protocol == spec.MQTT311 && id.group.Identities.Login(i).Username == "" && id.sharedUsername() == "" {
			err = errors.New(needsUser)
		}
		if err != nil {
			return nil, id.errorAt(name, i, err)
		}
		if name != "password" { // a column is shared with other loads, and needs no change
			passwords[i] = password
		}
	}
	return passwords, nil
}

func (id *identifier) certificates() ([]*spec.Certificate, error) {
	certs, keys := id.values("cert-file"), id.values("key-file")
	switch {
	case len(certs) == 0 && len(keys) > 0:
		return nil, id.errorAt("key-file", 0, errors.New("a key needs its certificate; set cert-file too"))
	case len(certs) == 0:
		return nil, nil
	case !id.setup.UsesTLS() && id.templates.has("cert-file"):
		return nil, id.templates["cert-file"].errorf("this is for TLS; give the broker as an %s URL, or set transport", schemes(usesTLS))
	case !id.setup.UsesTLS():
		id.warn(warningf(spec.NoEffect, "The column cert-file of %s has no effect: no broker is reached over TLS.", id.keys.text("identities")))
		return nil, nil
	}
	all := make([]*spec.Certificate, max(len(certs), len(keys)))
	for i := range all {
		files := [2]string{certs[min(i, len(certs)-1)]}
		if len(keys) > 0 {
			files[1] = keys[min(i, len(keys)-1)]
		}
		if all[i] = new(spec.Certificate); files[0] == "" {
			continue
		}
		var err error
		if all[i], err = id.inputs.certificates.get(files, func(files [2]string) (*spec.Certificate, error) { return driver.ReadCertificate(files[0], files[1]) }); err != nil {
			return nil, id.errorAt("cert-file", i, fmt.Errorf("%s%.0w", strings.TrimPrefix(err.Error(), "--cert-file: "), err))
		}
	}
	return all, nil
}

// checkTemplates refuses a template that needs the random client id, and warns of one with braces that are no field.
func (id *identifier) checkTemplates() error {
	if id.randomID.key != nil {
		return id.randomID.errorf("{client-id} is random, and not known before the run; set client-id, or give identities with that column")
	}
	fields := id.load.Fields(id.index, 0, "")
	for _, name := range id.templates.names() {
		s := id.templates[name]
		if hint := topic.MistakeInFilled(s.text(), fields); hint != "" {
			id.warn(s.mistake(hint))
		}
	}
	return nil
}
