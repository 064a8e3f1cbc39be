package auth

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/wire/mqtt"
)

// LoadACL reads Mosquitto's format: "user NAME", "topic [ACCESS] FILTER" and "pattern [ACCESS] FILTER" lines.
// A line that would allow more than its writer meant is an error. One that would allow less is among the Warnings.
func LoadACL(path string) (*ACL, error) {
	acl, user := &ACL{users: map[string][]rule{}}, ""
	err := eachLine(path, func(line, place string) error {
		keyword, rest := cutWord(line)
		switch {
		case keyword != "user" && keyword != "topic" && keyword != "pattern":
			return fmt.Errorf(`a line begins with "user", "topic", "pattern" or # for a comment, not %+.60q`, keyword)
		case rest == "":
			return fmt.Errorf("nothing follows %q", keyword)
		case keyword == "user":
			user = rest
			if err := userMistake(user); err != nil {
				return fmt.Errorf("the user's name would be %.200q: %w", user, err)
			}
			return nil
		}
		r, doubt, err := parseRule(rest, keyword == "pattern")
		if doubt != "" {
			acl.doubts = append(acl.doubts, place+": "+doubt)
		}
		if keyword == "pattern" {
			acl.patterns = append(acl.patterns, r)
			return err
		}
		if r.right == deny && !slices.ContainsFunc(acl.users[user], func(r rule) bool { return r.right == deny }) {
			acl.denials = append(acl.denials, denial{user, place})
		}
		acl.users[user] = append(acl.users[user], r)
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

// parseRule reads "[ACCESS] FILTER". doubt is set for a rule that loads, and may not be what was meant.
func parseRule(text string, pattern bool) (r rule, doubt string, err error) {
	r = rule{text, read | write}
	if rights[text] != 0 {
		return r, "", fmt.Errorf(`no filter follows %q; for a topic of that name, write "readwrite %s"`, text, text)
	}
	access, filter := cutWord(text)
	if filter != "" {
		if r = (rule{filter, rights[access]}); r.right == 0 {
			return r, "", fmt.Errorf("the access is read, write, readwrite or deny, not %+.60q", access)
		}
	}
	if r.right != deny && denyWord.MatchString(r.filter) && (filter == "" || strings.ContainsAny(filter, " \t")) {
		return r, "", fmt.Errorf(`this would allow the topic %+.200q; write "deny" in lower case as the only access word, then a plain space and the filter`, r.filter)
	}
	mistake, valid := filterMistake(r.filter, pattern), mqtt.ValidFilter(r.filter)
	switch {
	case mistake != nil && (r.right == deny || !valid):
		return r, "", fmt.Errorf("the filter would be %.200q: %w", r.filter, mistake)
	case !valid:
		return r, "", fmt.Errorf("%.200q is not a valid topic filter: + and # each fill a whole level, # comes last, and a line has one filter", r.filter)
	case mistake != nil:
		doubt = fmt.Sprintf("the filter is %.200q: %v", r.filter, mistake)
	case r.right == deny:
		doubt = denyDoubt(r.filter)
	}
	return r, doubt, nil
}

// Warnings returns the lines that loaded and may not do what was meant, each with its file and line.
// passwords is nil where clients need not log in.
func (a *ACL) Warnings(passwords *Passwords) []string {
	if a == nil {
		return nil
	}
	warnings := slices.Clone(a.doubts)
	for _, d := range a.denials {
		switch {
		case d.user == "" && (passwords != nil || !slices.ContainsFunc(a.users[""], func(r rule) bool { return r.right != deny })):
			warnings = append(warnings, d.place+`: before any "user" line, this holds only for clients with no user name; to deny everyone, write "pattern deny"`)
		case d.user != "" && passwords != nil && !passwords.Has(d.user):
			warnings = append(warnings, fmt.Sprintf("%s: this denies nobody, as the password file has no user %q", d.place, d.user))
		}
	}
	return warnings
}
