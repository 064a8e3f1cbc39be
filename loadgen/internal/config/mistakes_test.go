package config

import (
	"fmt"
	"testing"

	"mqlab/internal/warning"
)

func TestAnotherToolsSyntaxIsRunAsWrittenWithAWarning(t *testing.T) {
	const topicExchange = amqpPairs + "exchange: topic\n"
	for _, c := range []struct{ text, key, value, meant string }{
		{plainPairs, "topics", "bench/%i", `"bench/{i}"`},
		{plainPairs, "topics", "%u/%c_up", `"{i}/{i}_up"`},
		{plainPairs, "topics", "a/%03d/{i%10}", `"a/{i}/{i%10}"`},
		{plainPairs, "topics", "a/%s", `"a/{i}"`},
		{plainPairs, "topics", "a/${pair}", `"a/{pair}"`},
		{plainPairs, "topics", "a/$i/b", `"a/{i}/b"`},
		{plainPairs, "topics", "a/<clientId>", `"a/{i}"`},
		{plainPairs, "topics", "a/[0-9]", `"a/{0..9}"`},
		{plainPairs, "topics", "a/*/{i/2}", `"a/+/{i/2}"`},
		{plainPairs, "topics", "a.*.{0..1}.>", `"a/+/{0..1}/#"`},
		{plainPairs, "topics", "a/b,a/c", "repeat the flag"},
		{plainPairs, "topics", "'a/{i}'", "quotes"},
		{plainPairs, "topics", "a/b ", "space"},
		{plainPairs, "topics", "a/\u200bb", `\u200b`},
		{plainPairs, "topics", "bu\u0308ro/{i}", "accent as a character of its own"},
		{plainPairs, "client-id", "bu\u0308ro-{group}{i}", "accent as a character of its own"},
		{plainPairs, "client-id", "'{group}{i}'", "quotes"},
		{amqpPairs, "exchange-name", "bu\u0308ro", "accent as a character of its own"},
		{topicExchange, "topics", "order.+.paid", `write "order.*.paid"`},
		{topicExchange, "topics", "order/#", `write "order.#"`},
		{topicExchange, "topics", "order*", "whole word"},
		{amqpPairs, "topics", "a/+/b", `set exchange to topic and write "a.*.b"`},
		{amqpPairs, "topics", "$share/g/a", "same queue"},
		{amqpPairs, "queue", "perf-%d", `"perf-{i}"`},
		{plainPairs, "topic-prefix", "site/{i}", "not replaced"},
		{plainPairs, "topic-prefix", "site/%c", "not replaced"},
		{plainPairs, "text", `{"id": {{ id }}}`, "not replaced"},
		{plainPairs, "text", `{"id": {i}}`, "not replaced"},
		{"broker: mqtt://localhost", "username", "user%i", "user{i}"},
	} {
		warnsOnce(t, c.text, []string{c.key + "=" + c.value}, warning.ProbableMistake, "--"+c.key, c.meant)
	}
	equal(t, "topic", topicsOf(onlyLoad(t, plainPairs, "topics=bench/%i"), 1, 7)[0], "bench/%i")
	warnsOnce(t, plainPairs, []string{"publishers=0", "topics=ext/#"}, warning.ProbableMistake, "--random-prefix=false")
	refused(t, plainPairs, []string{"topics=a/{{i}}"}, "--topics: {{i}} is not a field", `"a/{i}"`)
	refused(t, plainPairs, []string{"topics=a/${id}"}, "--topics: ${id} is not a field", `"a/{i}"`)
}

func TestSeparatorsThatDifferBetweenTheRoles(t *testing.T) {
	const groups = "groups:\n  - {role: publisher, topics: '%s'}\n  - {role: subscriber, topics: '%s'}\n"
	warnsOnce(t, fmt.Sprintf(groups, "a.{i/2}", "a/+"), nil, warning.ProbableMistake, "s.yaml:2", `write "/" in both`)
	warnsOnce(t, fmt.Sprintf(groups, "a/{0..9}", "a.*")+amqpPairs+"exchange: topic", nil, warning.ProbableMistake, "s.yaml:2", `write "." in both`)
}

func TestOrdinaryNamesAreNoMistake(t *testing.T) {
	for _, pairs := range [][]string{
		{"topics=a/{i%10}/{pair/2}/{0..9}"}, {"topics=caf%c3%a9/a%2db/50%/%20"}, {"topics=homie/$state/$id2"}, {"topics=living room/v1.2/it's"},
		{"topics=a.b"}, {"protocol=amqp", "topics=c++.a/b"}, {"topic-prefix=team/a"},
		{`text={"a":{"b":[1,2]},"load":"50%","price":"$5"}`}, {"text=<i>100% done</i>"},
	} {
		if got := warned(parse(t, plainPairs, pairs...)); got != nil {
			t.Errorf("%q: %q", pairs, got)
		}
	}
}
