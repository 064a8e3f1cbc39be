package config

import (
	"cmp"
	"fmt"
	"strings"

	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
)

// topicKeys are the keys of a group whose templates stand for topics, filters or queues.
var topicKeys = []string{"topics", "subscribe", "expect-topics", "will", "queue"}

// longestToken stands for a run's token in a default client id.
const longestToken = "xxxxxxxx"

// checkTopics checks the longest topic of each template. Numbers cannot make a topic invalid, so one client stands for all,
// unless the template has a text field.
func (r *resolved) checkTopics(group int) error {
	keys, g := r.groups[group], &r.load.Groups[group]
	for _, name := range topicKeys {
		for _, template := range keys[name].texts() {
			last, textFields := topic.Count(template)-1, topic.TextFields(template)
			if len(textFields) == 0 {
				if why := r.topicProblem(topic.Nth(template, topic.Client{Index: g.Count, Pair: g.Count}, last), name, g); why != "" {
					return keys[name].errorf("%.60q %s", template, why)
				}
				continue
			}
			if err := checkTextFields(template, textFields, r.load.Fields(group, 0, longestToken)); err != nil {
				return keys[name].errorf("%w", err)
			}
			for i := range g.Count {
				filled := topic.Nth(template, r.load.Fields(group, i, longestToken), last)
				if why := cmp.Or(textProblem(template, filled), r.topicProblem(filled, name, g)); why != "" {
					return keys[name].errorf("for %s, %.60q is %.60q, which %s", r.describeClient(g, i), template, filled, why)
				}
			}
		}
	}
	return nil
}

func checkTextFields(template string, names []string, c topic.Client) error {
	for _, name := range names {
		switch _, known := c.Value(name); {
		case known:
		case topic.ColumnName(name) == topic.UsernameField:
			return fmt.Errorf("%.60q has {%s}, and the clients have no user name, or not the same for every broker; set username", template, name)
		case topic.ColumnName(name) == "password":
			return fmt.Errorf("%.60q has {%s}, and a password is never a field", template, name)
		default:
			return topic.NotAField(template, name)
		}
	}
	return nil
}

// textProblem says what the values of text fields have done to a topic that no rule for its protocol would find.
func textProblem(template, filled string) string {
	if err := topic.CheckText(filled); err != nil {
		return err.Error()
	}
	if filled == "" {
		return "is empty"
	}
	if strings.Count(filled, "#") > strings.Count(template, "#") {
		return "has a wildcard from a field"
	}
	return ""
}

// describeClient names a client, and its row if it has one.
func (r *resolved) describeClient(g *spec.Group, i int) string {
	for _, id := range r.sources {
		if id.group == g && id.table != nil {
			return "the client of " + id.place(i)
		}
	}
	return fmt.Sprintf("client %d of the group %q", i, g.Name)
}

// topicProblem says why a value of one of the topicKeys is not allowed, or returns "".
func (r *resolved) topicProblem(name, of string, g *spec.Group) string {
	limit := 65535
	if r.load.Protocol == spec.AMQP {
		limit = 255
	}
	if limit -= len(r.load.TopicPrefix); r.load.RandomPrefix {
		limit -= randomLevel
	}
	if len(name) > limit {
		return fmt.Sprintf("is too long: the protocol and the prefix leave %d bytes", max(limit, 0))
	}
	filter, filters := of == "subscribe" || of == "expect-topics" || of == "topics" && g.Role == spec.Subscriber, topicsEach(g)
	if r.load.Protocol == spec.AMQP {
		return r.keyProblem(name, of == "queue", filter)
	}
	check := topic.CheckName
	if filter {
		check = topic.CheckFilter
	}
	if of == "subscribe" {
		filters = topic.Count(g.Subscribe...)
	}
	switch err := check(name); {
	case err != nil:
		return err.Error()
	case of == "will" && topic.Count(g.Will) > 1:
		return "has a range, and a client has one will; use {i%10} to spread the wills over ten topics"
	case topic.Shared(name) && of == "expect-topics":
		return "is a shared subscription; give only its filter here"
	case topic.Shared(name) && filters > 1:
		return "is a shared subscription, so it must be the client's only filter: a message does not say which filter it came by"
	}
	return ""
}
