package auth

import (
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/wire/mqtt"
)

// LoadACL reads Mosquitto's format: "user NAME", "topic [ACCESS] FILTER" and "pattern [ACCESS] FILTER" lines.
// A line that would allow more than its author meant is an error. A line that would allow less is reported by Warnings.
func LoadACL(path string) (*ACL, error) {
	acl, user := &ACL{users: map[string][]rule{}}, ""
	err := eachLine(path, func(line, location string) error {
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
		r, warning, err := parseRule(rest, keyword == "pattern")
		if warning != "" {
			acl.warnings = append(acl.warnings, location+": "+warning)
		}
		if keyword == "pattern" {
			acl.patterns = append(acl.patterns, r)
			return err
		}
		if r.right == deny && !slices.ContainsFunc(acl.users[user], func(r rule) bool { return r.right == deny }) {
			acl.denials = append(acl.denials, denial{user, location})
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

// parseRule reads "[ACCESS] FILTER". warning is set for a rule that is valid but may not be what its author meant.
func parseRule(text string, pattern bool) (r rule, warning string, err error) {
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
	if r.right != deny && denyWord().MatchString(r.filter) && (filter == "" || strings.ContainsAny(filter, " \t")) {
		return r, "", fmt.Errorf(`this would allow the topic %+.200q; write "deny" in lower case as the only access word, then a plain space and the filter`, r.filter)
	}
	mistake, valid := filterMistake(r.filter, pattern), mqtt.ValidFilter(r.filter)
	switch {
	case mistake != nil && (r.right == deny || !valid):
		return r, "", fmt.Errorf("the filter would be %.200q: %w", r.filter, mistake)
	case !valid:
		return r, "", fmt.Errorf("%.200q is not a valid topic filter: + and # each fill a whole level, # comes last, and a line has one filter", r.filter)
	case mistake != nil:
		warning = fmt.Sprintf("the filter is %.200q: %v", r.filter, mistake)
	case r.right == deny:
		warning = denyWarning(r.filter)
	}
	return r, warning, nil
}

// Warnings returns the lines that loaded and may not do what was meant, each with its file and line.
// passwords is nil where clients need not log in.
func (a *ACL) Warnings(passwords *Passwords) []string {
	if a == nil {
		return nil
	}
	warnings := slices.Clone(a.warnings)
	for _, d := range a.denials {
		switch {
		case d.user == "" && (passwords != nil || !slices.ContainsFunc(a.users[""], func(r rule) bool { return r.right != deny })):
			warnings = append(warnings, d.location+`: before any "user" line, this holds only for clients with no user name; to deny everyone, write "pattern deny"`)
		case d.user != "" && passwords != nil && !passwords.Has(d.user):
			warnings = append(warnings, fmt.Sprintf("%s: this denies nobody, as the password file has no user %q", d.location, d.user))
		}
	}
	return warnings
}
