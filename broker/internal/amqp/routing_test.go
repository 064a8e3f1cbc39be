package amqp

import (
	"slices"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"
	"pgregory.net/rapid"

	"mqlab/internal/testenv"
)

func with(body string, headers table) amqp091.Publishing {
	return amqp091.Publishing{Body: []byte(body), Headers: headers}
}

var routingTests = map[string]func(*client){
	"topic patterns": func(c *client) {
		x := c.exchange("topic", nil)
		want := map[string]string{}
		for pattern, keys := range map[string]string{
			"a.*.c.#": "<a.b.c> <a.b.c.d> <a..c>",
			"a.#":     "<a> <a.> <a.b> <a.b.c> <a.b.c.d> <a..c> <a.c>",
			"a.#.c":   "<a.b.c> <a..c> <a.c>",
			"#.#.c":   "<a.b.c> <a..c> <a.c> <c>",
			"#.*.c":   "<a.b.c> <a..c> <a.c>",
			"a.*":     "<a.> <a.b> <a.c>",
			"*":       "<a> <c> <*> <ab>",
			"*.*":     "<.> <a.> <a.b> <a.c>",
			"":        "<>",
			"a*":      "",
			"#":       "<> <.> <a> <a.> <a.b> <a.b.c> <a.b.c.d> <a..c> <a.c> <c> <*> <ab>",
		} {
			want[c.bound(x, pattern, nil)] = keys
		}
		for _, key := range []string{"", ".", "a", "a.", "a.b", "a.b.c", "a.b.c.d", "a..c", "a.c", "c", "*", "ab"} {
			c.publish(x, key, text("<"+key+">"))
		}
		for q, keys := range want {
			c.expectQueued(q, keys)
		}
	},
	"headers patterns": func(c *client) {
		x := c.exchange("headers", nil)
		want := map[string]string{
			c.bound(x, "", table{"a": 1, "b": "x"}):                         "both",
			c.bound(x, "", table{"x-match": "any", "a": 1, "b": "x"}):       "both wide float b",
			c.bound(x, "", table{"x-match": "all", "x-c": 1}):               "none both wide float b other x",
			c.bound(x, "", table{"x-match": "any"}):                         "",
			c.bound(x, "", table{"x-match": "any-with-x", "x-c": 1}):        "x",
			c.bound(x, "ignored", table{"x-match": "all-with-x", "x-c": 1}): "x",
			c.bound(x, "", table{"a": nil}):                                 "both wide float other",
		}
		for _, m := range []amqp091.Publishing{
			text("none"), with("both", table{"a": 1, "b": "x", "c": 2}), with("wide", table{"a": int64(1)}), with("float", table{"a": 1.0}),
			with("b", table{"b": []byte("x")}), with("other", table{"a": "1"}), with("x", table{"x-c": 1}),
		} {
			c.publish(x, "", m)
		}
		for q, bodies := range want {
			c.expectQueued(q, bodies)
		}
	},
	"a binding is its key and its arguments, and counts once": func(c *client) {
		for _, kind := range []string{"direct", "fanout", "topic", "headers"} {
			x, arguments := c.exchange(kind, nil), table{"x-a": 1, "x-b": 2, "x-c": 3, "x-d": 4}
			q, stays := c.bound(x, "k", nil), c.bound(x, "k", nil)
			c.must(c.QueueBind(q, "k", x, false, arguments))
			c.must(c.QueueBind(q, "k", x, false, arguments))
			c.publish(x, "k", text("two"))
			c.must(c.QueueUnbind(q, "k", x, nil))
			c.publish(x, "k", text("one"))
			c.must(c.QueueUnbind(q, "k", x, arguments))
			c.publish(x, "k", text("none"))
			c.expectQueued(q, "two one")
			c.expectQueued(stays, "two one none")
		}
	},
	"exchanges bound in a cycle deliver one copy": func(c *client) {
		a, b := c.exchange("fanout", nil), c.exchange("direct", nil)
		q := c.bound(b, "k", nil)
		c.must(c.ExchangeBind(b, "", a, false, nil))
		c.must(c.ExchangeBind(a, "k", b, false, nil))
		c.publish(a, "other", text("no"))
		c.publish(a, "k", text("yes"))
		same(c.t, "exchange", c.get(q, true).Exchange, a)
		c.must(c.ExchangeUnbind(b, "", a, false, nil))
		c.publish(a, "k", text("no"))
		c.expectQueued(q, "")
	},
	"bindings are deleted with either end": func(c *client) {
		x := c.exchange("fanout", nil)
		q, deleted := c.bound(x, "", nil), c.bound(x, "", nil)
		_, err := c.QueueDelete(deleted, false, false, false)
		c.must(err)
		c.must(c.declare(deleted, nil))
		c.publish(x, "", text("a"))
		c.must(c.ExchangeDelete(x, false, false))
		c.must(c.ExchangeDeclare(x, "fanout", false, false, false, false, nil))
		c.publish(x, "", text("b"))
		c.expectQueued(q, "a")
		c.expectQueued(deleted, "")
	},
	"auto-delete exchanges are deleted with their last binding": func(c *client) {
		a, b := unique(), unique()
		c.must(c.ExchangeDeclare(a, "fanout", false, true, false, false, nil))
		c.must(c.ExchangeDeclare(b, "fanout", false, true, false, false, nil))
		c.must(c.ExchangeBind(b, "", a, false, nil))
		one, two := c.bound(b, "", nil), c.bound(b, "", nil)
		c.must(c.QueueUnbind(one, "", b, nil))
		same(c.t, "still there", c.hasExchange(b), true)
		_, err := c.QueueDelete(two, false, false, false)
		c.must(err)
		testenv.Eventually(c.t, "both are gone", func() bool { return !c.hasExchange(a) && !c.hasExchange(b) })
	},
	"the default exchange cannot be an alternate": func(c *client) {
		q := c.queue(nil)
		c.publish(c.exchange("direct", table{"alternate-exchange": ""}), q, text("a"))
		c.expectQueued(q, "")
	},
	"the trace exchange is an internal topic exchange": func(c *client) {
		c.must(c.ExchangeDeclare("amq.rabbitmq.trace", "topic", true, false, true, false, nil))
	},
	"an alternate exchange gets what matches nothing": func(c *client) {
		alternate := c.exchange("fanout", nil)
		x := c.exchange("direct", table{"alternate-exchange": alternate})
		q, rest := c.bound(x, "k", nil), c.bound(alternate, "", nil)
		c.publish(x, "k", text("a"))
		c.publish(x, "other", text("b"))
		c.expectQueued(q, "a")
		c.expectQueued(rest, "b")
	},
	"CC and BCC add routing keys": func(c *client) {
		to, cc, bcc := c.queue(nil), c.queue(nil), c.queue(nil)
		c.publish("", to, with("a", table{"CC": []any{cc, to}, "BCC": []any{bcc}}))
		c.expectQueued(to, "a")
		c.expectQueued(cc, "a")
		same(c.t, "headers", c.get(bcc, true).Headers, table{"CC": []any{cc, to}})
	},
}

func topicModel(pattern, key []string) bool {
	switch {
	case len(pattern) == 0:
		return len(key) == 0
	case pattern[0] == "#":
		return topicModel(pattern[1:], key) || (len(key) > 0 && topicModel(pattern, key[1:]))
	}
	return len(key) > 0 && (pattern[0] == "*" || pattern[0] == key[0]) && topicModel(pattern[1:], key[1:])
}

func TestTopicMatchingAgreesWithAModel(t *testing.T) {
	name := rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b", "", "*", "#"}), 0, 5), func(w []string) string { return strings.Join(w, ".") })
	type step struct {
		pattern, key string
		remove       int
	}
	steps := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) step {
		return step{name.Draw(t, "pattern"), name.Draw(t, "key"), rapid.IntRange(0, 60).Draw(t, "remove")}
	}), 60, 60)
	for seed := range 100 {
		var root topicNode
		var matcher topicMatcher
		var bindings []*binding
		for _, s := range steps.Example(seed) {
			b := &binding{bindingID: bindingID{key: s.pattern}}
			root.add(b)
			if bindings = append(bindings, b); s.remove < len(bindings) {
				root.remove(bindings[s.remove], topicWords(bindings[s.remove].key))
				bindings = slices.Delete(bindings, s.remove, s.remove+1)
			}
			got := map[*binding]int{}
			for _, node := range matcher.match(&root, []byte(s.key)) {
				for _, b := range node.bindings {
					got[b]++
				}
			}
			want := map[*binding]int{}
			for _, b := range bindings {
				if topicModel(topicWords(b.key), topicWords(s.key)) {
					want[b] = 1
				}
			}
			same(t, "matches of "+s.key, got, want)
		}
		for i, b := range bindings {
			same(t, "the trie is empty", root.remove(b, topicWords(b.key)), i == len(bindings)-1)
		}
	}
}

// A backtracking matcher would not finish this.
func TestTopicMatchingIsNotExponential(t *testing.T) {
	var root topicNode
	var matcher topicMatcher
	root.add(&binding{bindingID: bindingID{key: strings.Repeat("#.a.", 60) + "b"}})
	for last, want := range map[string]bool{"b": true, "c": false} {
		nodes := matcher.match(&root, []byte(strings.Repeat("a.", 120)+last))
		same(t, "match", slices.ContainsFunc(nodes, func(n *topicNode) bool { return len(n.bindings) > 0 }), want)
	}
}
