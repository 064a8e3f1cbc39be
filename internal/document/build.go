package document

import (
	"strings"

	"github.com/goccy/go-yaml/ast"

	"mqlab/internal/lazy"
)

// builder turns the parser's tree into Nodes, following aliases and merge keys.
type builder struct {
	anchors map[string]*Node
}

func (b *builder) build(n ast.Node) (*Node, error) {
	if n == nil {
		return &Node{Line: 1}, nil
	}
	switch n := n.(type) {
	case *ast.NullNode:
		return &Node{Line: lineOf(n), values: 1}, nil
	case *ast.AnchorNode:
		node, err := b.build(n.Value)
		b.anchors[n.Name.GetToken().Value] = node
		return node, err
	case *ast.AliasNode:
		if node := b.anchors[n.Value.GetToken().Value]; node != nil {
			return node, nil
		}
		return nil, errorAt(lineOf(n), `this alias has no anchor before it; put quotes around a value that begins with "*"`)
	case *ast.TagNode:
		if !strings.HasPrefix(n.Start.Value, "!!") {
			return nil, errorAt(lineOf(n), `tags mean nothing here; put quotes around a value that begins with "!"`)
		}
		return b.build(n.Value)
	case *ast.MappingKeyNode:
		return b.build(n.Value)
	case *ast.SequenceNode:
		return b.list(n)
	case *ast.MappingNode:
		return b.mapping(lineOf(n), n.Values...)
	case *ast.MappingValueNode:
		return b.mapping(lineOf(n), n)
	case *ast.LiteralNode:
		return scalar(n, n.Value.Value), nil
	case *ast.StringNode:
		return scalar(n, n.Value), nil
	case ast.ScalarNode:
		return scalar(n, n.GetToken().Value), nil
	}
	return nil, errorAt(lineOf(n), "this is not a value, a list or a map")
}

func scalar(n ast.Node, text string) *Node {
	return &Node{Kind: Scalar, Line: lineOf(n), Text: text, values: 1, bytes: len(text)}
}

func (n *Node) addSize(child *Node) error {
	n.values += child.values
	n.bytes += child.bytes
	if n.values > MaxValues || n.bytes > MaxBytes {
		return tooMany(n.Line)
	}
	return nil
}

func (b *builder) list(seq *ast.SequenceNode) (*Node, error) {
	node := &Node{Kind: List, Line: lineOf(seq), values: 1}
	for _, v := range seq.Values {
		item, err := b.build(v)
		if err != nil {
			return nil, err
		}
		if err := node.addSize(item); err != nil {
			return nil, err
		}
		node.Items = append(node.Items, item)
	}
	return node, splitNumber(seq)
}

var thousands = lazy.Regexp(`^[0-9]{1,3},[0-9]{3}$`)

// splitNumber refuses the 1,500 in [500, 1,500], which YAML reads as two items. It is recognised by the comma that no space follows.
func splitNumber(seq *ast.SequenceNode) error {
	var suspect string
	spaced := len(seq.Values) == 2
	for i := 1; seq.IsFlowStyle && i < len(seq.Values); i++ {
		a, b := seq.Values[i-1].GetToken(), seq.Values[i].GetToken()
		if a == nil || b == nil {
			continue
		}
		if b.Position.Line != a.Position.Line || b.Position.Column != a.Position.Column+len(a.Value)+1 {
			spaced = true
		} else if joined := a.Value + "," + b.Value; thousands().MatchString(joined) {
			suspect = joined
			spaced = spaced && len(seq.Values) > 2 || b.Value[0] == '0'
		}
	}
	if suspect == "" || !spaced {
		return nil
	}
	return errorAt(lineOf(seq), "%s is ambiguous; write %s for one number, or put a space after the comma for two",
		suspect, strings.ReplaceAll(suspect, ",", ""))
}

func (b *builder) mapping(line int, pairs ...*ast.MappingValueNode) (*Node, error) {
	node := &Node{Kind: Map, Line: line, values: 1}
	lines := map[string]int{}
	var merged []*Node
	for _, pair := range pairs {
		key, err := b.build(pair.Key)
		if err != nil {
			return nil, err
		}
		value, err := b.build(pair.Value)
		if err != nil {
			return nil, err
		}
		if err := node.addSize(value); err != nil {
			return nil, err
		}
		switch {
		case pair.Key.IsMergeKey() && value.Kind == List:
			merged = append(merged, value.Items...)
		case pair.Key.IsMergeKey():
			merged = append(merged, value)
		case key.Kind != Scalar:
			return nil, errorAt(lineOf(pair), `a key is missing before ":"`)
		case lines[key.Text] != 0:
			return nil, errorAt(key.Line, "this key is already set on line %d; remove one of the two", lines[key.Text])
		default:
			lines[key.Text] = key.Line
			node.Entries = append(node.Entries, Entry{Key: key.Text, Line: key.Line, Value: value})
		}
	}
	for _, from := range merged {
		if from.Kind != Map {
			return nil, errorAt(line, `"<<" merges maps only`)
		}
		for _, e := range from.Entries {
			if lines[e.Key] == 0 {
				lines[e.Key] = e.Line
				node.Entries = append(node.Entries, e)
			}
		}
	}
	return node, nil
}
