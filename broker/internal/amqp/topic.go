package amqp

import (
	"bytes"
	"strings"
)

// topicNode is a node in the trie of a topic exchange's patterns.
type topicNode struct {
	words      map[string]*topicNode
	star, hash *topicNode
	repeats    bool // reached by "#", so it can take any number of further words
	bindings   bindingSet
	step       uint64 // the last step of a match that reached it
}

// topicWords splits a pattern. The empty pattern has no words, while "." has two empty ones.
func topicWords(pattern string) []string {
	if pattern == "" {
		return nil
	}
	return strings.Split(pattern, ".")
}

func (n *topicNode) child(word string) *topicNode {
	switch word {
	case "*":
		return n.star
	case "#":
		return n.hash
	}
	return n.words[word]
}

func (n *topicNode) setChild(word string, child *topicNode) {
	switch {
	case word == "*":
		n.star = child
	case word == "#":
		n.hash = child
	case child == nil:
		delete(n.words, word)
	case n.words == nil:
		n.words = map[string]*topicNode{word: child}
	default:
		n.words[word] = child
	}
}

func (n *topicNode) add(b *binding) {
	for _, word := range topicWords(b.key) {
		if n.child(word) == nil {
			n.setChild(word, &topicNode{repeats: word == "#"})
		}
		n = n.child(word)
	}
	n.bindings = n.bindings.with(b)
}

// remove takes a binding out, with the nodes that only it needed, and reports whether n is now empty.
func (n *topicNode) remove(b *binding, words []string) bool {
	if len(words) == 0 {
		n.bindings = n.bindings.without(b)
	} else if n.child(words[0]).remove(b, words[1:]) {
		n.setChild(words[0], nil)
	}
	return len(n.bindings) == 0 && len(n.words) == 0 && n.star == nil && n.hash == nil
}

// topicMatcher walks all patterns at once, a word at a time. A node is visited at most once per word, so patterns
// such as "#.#.#.#", which make a backtracking matcher exponential, cost no more than their length.
// It leaves its step numbers in the nodes, so a trie must always be walked by the same matcher.
type topicMatcher struct {
	step           uint64
	reached, spare []*topicNode
}

// match returns the nodes whose patterns match the key. The result lasts until the next call.
func (m *topicMatcher) match(root *topicNode, key []byte) []*topicNode {
	m.step++
	m.reached = m.reached[:0]
	m.reach(root)
	for more := len(key) > 0; more && len(m.reached) > 0; {
		var word []byte
		word, key, more = bytes.Cut(key, []byte{'.'})
		m.step++
		m.reached, m.spare = m.spare[:0], m.reached
		for _, n := range m.spare {
			if n.repeats {
				m.reach(n)
			}
			m.reach(n.star)
			m.reach(n.words[string(word)])
		}
	}
	return m.reached
}

// reach adds a node, and the run of "#" after it, each of which may stand for no word at all.
func (m *topicMatcher) reach(n *topicNode) {
	for ; n != nil && n.step != m.step; n = n.hash {
		n.step = m.step
		m.reached = append(m.reached, n)
	}
}
