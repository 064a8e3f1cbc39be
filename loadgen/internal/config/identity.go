package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"mqlab/loadgen/internal/config/csvfile"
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
	r.warnOfReplacedLogins()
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
	// usedColumns names those columns, and the ones that are fields of the group's templates.
	usedColumns []string
	// randomID is a template that has {client-id} although the ids are random.
	randomID setting
}

// resolve fills in the group's identities. The id and the user name come first, so that the other templates can use them.
func (id *identifier) resolve() (err error) {
	all := &id.group.Identities
	if len(id.templates)+len(all.Columns)+len(id.columns) > 0 {
		if id.identitiesLeft -= id.group.Count; id.identitiesLeft < 0 {
			return fmt.Errorf("the clients with identities of their own are over the limit of %d in all loads together", maxIdentitiesInAll)
		}
	}
	id.setField("username", all.Columns["username"])
	names := map[string]*[]string{"client-id": &all.ClientIDs, "username": &all.Usernames}
	for _, name := range id.nameOrder() {
		values := id.values(name)
		if err := id.checkTexts(name, values); err != nil {
			return err
		}
		*names[name] = values
		id.setField(name, values)
	}
	if all.Passwords, err = id.passwords(); err == nil {
		all.Certificates, err = id.certificates()
	}
	id.sources = append(id.sources, id)
	return cmp.Or(id.checkTemplates(), err) // a faulty template is the likely cause of a missing file
}

// nameOrder returns client-id and username in the order in which they are filled in. Either may be made from the other.
func (id *identifier) nameOrder() []string {
	if id.hasField("client-id", "username") && !id.hasField("username", "client-id") {
		return []string{"username", "client-id"}
	}
	return []string{"client-id", "username"}
}

func (id *identifier) hasField(key, field string) bool {
	return slices.Contains(fieldNames(id.templates.text(key)), field)
}

// setField gives {client-id} or {username} its values, if a template has that field.
func (id *identifier) setField(name string, values []string) {
	if !slices.Contains(id.textFields(), name) {
		return
	}
	if name == "username" {
		values = id.orSharedUsername(values)
	}
	if all := &id.group.Identities; len(values) > 0 {
		if all.Columns == nil {
			all.Columns = map[string][]string{}
		}
		all.Columns[name] = values
	}
}

// textFields returns the names of the text fields in all of the group's templates.
func (id *identifier) textFields() []string {
	g := id.group
	texts := slices.Concat(g.Topics, g.Subscribe, g.ExpectTopics, []string{g.Queue, g.Will})
	for _, s := range id.templates {
		texts = append(texts, s.text())
	}
	return append(fieldNames(texts...), slices.DeleteFunc(fieldNames(g.Payload), func(name string) bool { return slices.Contains(payloadFields, name) })...)
}

// fieldNames returns the text fields of templates, spelled as the names of columns.
func fieldNames(templates ...string) (names []string) {
	for _, template := range templates {
		for _, name := range topic.TextFields(template) {
			names = append(names, topic.ColumnName(name))
		}
	}
	return names
}

// values returns what a key or its column gives the clients: nothing, one value for all, or one for each.
func (id *identifier) values(name string) []string {
	if !id.templates.has(name) {
		return id.columns[name]
	}
	template := id.templates.text(name)
	if !topic.HasField(template) {
		return []string{template}
	}
	if id.group.Identities.Columns["client-id"] == nil && id.hasField(name, "client-id") {
		id.randomID = id.templates[name]
	}
	values := make([]string, id.group.Count)
	for i := range values {
		values[i] = topic.Fill(template, id.load.Fields(id.index, i, ""))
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

// checkTemplates refuses a template that needs the random client id, and warns of an id or a user name that is probably not as meant.
func (id *identifier) checkTemplates() error {
	if id.randomID.key != nil {
		return id.randomID.errorf("{client-id} is random, and not known before the run; set client-id, or give identities with that column")
	}
	fields := id.load.Fields(id.index, 0, "")
	for _, name := range id.nameOrder() {
		s := id.templates[name]
		if hint := topic.MistakeInFilled(s.text(), fields); hint != "" {
			id.warn(s.mistake(hint))
		}
	}
	return nil
}
