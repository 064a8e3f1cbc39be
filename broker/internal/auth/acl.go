package auth

import (
	"slices"
	"strings"

	"mqlab/internal/wire/mqtt"
)

// An ACL is an access control file. A nil ACL allows everything.
type ACL struct {
	users    map[string][]rule // the key "" has the rules for clients with no user name
	patterns []rule

	warnings []string
	// denials has the location of each user's first deny line, in the file's order.
	denials []denial
}

type denial struct{ user, location string }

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
		if filter, applies := r.filterFor(user, clientID); applies {
			access.rules = append(access.rules, rule{filter, r.right})
		}
	}
	return access
}

// filterFor substitutes %u and %c in a pattern. Wildcards or slashes in a name must neither widen a grant nor evade a deny rule.
func (r rule) filterFor(user, clientID string) (filter string, applies bool) {
	for _, field := range [][2]string{{"%u", user}, {"%c", clientID}} {
		if mark, name := field[0], field[1]; strings.Contains(r.filter, mark) && (name == "" || r.right != deny && strings.ContainsAny(name, "+#/")) {
			return "", false
		}
	}
	plain := func(name string) string { return strings.ReplaceAll(name, "#", "+") }
	levels := strings.Split(strings.NewReplacer("%u", plain(user), "%c", plain(clientID)).Replace(r.filter), "/")
	for i, level := range levels {
		if strings.Contains(level, "+") { // no topic can hold such a name, so the deny covers the whole level
			levels[i] = "+"
		}
	}
	return strings.Join(levels, "/"), true
}

// User returns the user name that the access was made for.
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

// MaySubscribe refuses a filter that a deny rule covers, or that overlaps no read rule. Each message is still checked with
// MayRead, since a filter may match both allowed and denied topics.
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
