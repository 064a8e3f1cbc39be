package auth

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/wire/mqtt"
)

// An ACL is an access control file. A nil ACL allows everything.
type ACL struct {
	users    map[string][]rule // "" has those of clients with no user name
	patterns []rule
}

type right byte

const (
	read right = 1 << iota
	write
	deny
)

var rights = map[string]right{"read": read, "write": write, "readwrite": read | write, "deny": deny}

type rule struct {
	filter string
	right  right
}

// LoadACL reads Mosquitto's format: "user NAME", "topic [ACCESS] FILTER" and "pattern [ACCESS] FILTER" lines.
func LoadACL(path string) (*ACL, error) {
	acl, user := &ACL{users: map[string][]rule{}}, ""
	err := eachLine(path, func(line string) error {
		keyword, rest := cutWord(line)
		if keyword != "user" && keyword != "topic" && keyword != "pattern" {
			return fmt.Errorf(`a line begins with "user", "topic" or "pattern", not %q`, keyword)
		}
		if rest == "" {
			return fmt.Errorf("nothing follows %q", keyword)
		}
		if keyword == "user" {
			if strings.Contains(rest, " #") || strings.Contains(rest, "\t#") {
				return fmt.Errorf("the user's name would be %q; put a comment on a line of its own", rest)
			}
			user = rest
			return nil
		}
		r, err := parseRule(rest)
		if keyword == "topic" {
			acl.users[user] = append(acl.users[user], r)
		} else {
			acl.patterns = append(acl.patterns, r)
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("ACL file: %w", err)
	}
	return acl, nil
}

func cutWord(line string) (word, rest string) {
	if i := strings.IndexAny(line, " \t"); i >= 0 {
		return line[:i], strings.TrimSpace(line[i:])
	}
	return line, ""
}

func parseRule(text string) (rule, error) {
	r := rule{text, read | write}
	if rights[text] != 0 {
		return r, fmt.Errorf(`no filter follows %q; for a topic of that name, write "readwrite %s"`, text, text)
	}
	if access, filter := cutWord(text); filter != "" {
		if r = (rule{filter, rights[access]}); r.right == 0 {
			return r, fmt.Errorf("the access is read, write, readwrite or deny, not %q", access)
		}
	}
	if !mqtt.ValidFilter(r.filter) {
		return r, fmt.Errorf("%q is not a valid topic filter", r.filter)
	}
	return r, nil
}

// Access is what one client may do. A deny rule beats any other. A nil Access allows everything.
type Access struct {
	user  string
	rules []rule
}

// For returns the access of a client. user is empty if it gave none.
func (a *ACL) For(user, clientID string) *Access {
	if a == nil {
		return nil
	}
	access := &Access{user, slices.Clip(a.users[user])}
	for _, r := range a.patterns {
		// A name must not widen a grant with wildcards or levels of its own.
		unfit := func(mark, name string) bool {
			return strings.Contains(r.filter, mark) && (name == "" || strings.ContainsAny(name, "+#") || r.right != deny && strings.Contains(name, "/"))
		}
		if !unfit("%u", user) && !unfit("%c", clientID) {
			access.rules = append(access.rules, rule{strings.NewReplacer("%u", user, "%c", clientID).Replace(r.filter), r.right})
		}
	}
	return access
}

// User returns whose access this is.
func (a *Access) User() string {
	if a == nil {
		return ""
	}
	return a.user
}

// MayRead reports whether the client may be sent a message on this topic.
func (a *Access) MayRead(topic []byte) bool { return a == nil || a.allows(read, topic) }

// MayWrite reports whether the client may publish to this topic.
func (a *Access) MayWrite(topic []byte) bool { return a == nil || a.allows(write, topic) }

func (a *Access) allows(wanted right, topic []byte) bool {
	var found right
	for _, r := range a.rules {
		if r.right&(wanted|deny) != 0 && mqtt.Match(r.filter, topic) {
			found |= r.right
		}
	}
	return found&(wanted|deny) == wanted
}

// MaySubscribe refuses a filter that a deny rule covers, or that no read rule touches. Each message is still
// checked with MayRead, since a filter may match both what is allowed and what is not.
func (a *Access) MaySubscribe(filter string) bool {
	if a == nil {
		return true
	}
	useful := false
	for _, r := range a.rules {
		overlaps, covers := compare(r.filter, filter)
		if r.right == deny && covers {
			return false
		}
		useful = useful || r.right&read != 0 && overlaps
	}
	return useful
}

// compare reports whether some topic matches both filters, and whether every topic that matches inner matches outer.
func compare(outer, inner string) (overlaps, covers bool) {
	if (outer[0] == '$') != (inner[0] == '$') {
		return false, false
	}
	a, b := strings.Split(outer, "/"), strings.Split(inner, "/")
	if inner == "#" {
		b = []string{"+", "#"} // every topic has a level
	}
	covers = true
	for i := 0; ; i++ {
		switch {
		case i < len(a) && a[i] == "#":
			return true, covers
		case i < len(b) && b[i] == "#":
			return true, false
		case i == len(a) || i == len(b):
			return len(a) == len(b), covers && len(a) == len(b)
		case a[i] == "+":
		case b[i] == "+":
			covers = false
		case a[i] != b[i]:
			return false, false
		}
	}
}
