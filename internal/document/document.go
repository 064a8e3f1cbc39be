// Package document reads YAML or JSON, in any common encoding, into a tree of strings with their line numbers.
//
// It does not interpret values: the syntax of each key decides what 1_000 or "no" means.
package document

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"mqlab/internal/lazy"
)

// Limits on a file. The parser's cost grows with the square of the depth and of a map's size, so those are checked before it runs.
const (
	MaxBytes = 1 << 20
	MaxDepth = 32
	// MaxValues counts keys and values. An alias counts as everything that it expands to.
	MaxValues   = 20_000
	maxKeyBytes = 256
)

// Kind is a node's shape.
type Kind int

// The kinds.
const (
	Empty Kind = iota
	Scalar
	List
	Map
)

// Node is a value. An alias shares its anchor's Node. In Text, U+FFFD marks bytes that were not UTF-8.
type Node struct {
	Kind    Kind
	Line    int
	Text    string
	Items   []*Node
	Entries []Entry

	values, bytes int
}

// Entry is a key of a map, in the file's order.
type Entry struct {
	Key   string
	Line  int
	Value *Node
}

// Error is an error in a file. It never quotes a line, which might contain a password.
type Error struct {
	Line    int
	Message string
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Message) }

func errorAt(line int, format string, args ...any) error {
	return &Error{Line: line, Message: fmt.Sprintf(format, args...)}
}

// Parse reads one document. Its errors are of type *Error.
func Parse(data []byte) (*Node, error) {
	if len(data) > MaxBytes {
		return nil, errorAt(1, "the file is over the limit of %d MiB; write many topics as a range, such as t/{1..5000}", MaxBytes>>20)
	}
	src, err := clean(data)
	if err != nil {
		return nil, err
	}
	tokens := lexer.Tokenize(strings.Join(src, "\n") + "\n")
	if err := checkTokens(tokens); err != nil {
		return nil, err
	}
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		return nil, src.explain(err)
	}
	b := builder{anchors: map[string]*Node{}}
	root := &Node{Line: 1}
	for _, doc := range file.Docs {
		if doc.Body == nil || doc.Body.Type() == ast.DirectiveType {
			continue
		}
		if root.Kind != Empty {
			return nil, errorAt(lineOf(doc.Body), "a second document begins here; keep one scenario in a file, and list several loads under cases")
		}
		if root, err = b.build(doc.Body); err != nil {
			return nil, err
		}
	}
	return root, nil
}

func checkTokens(tokens token.Tokens) error {
	var flow, values int
	var columns []int // where the open block collections begin
	for _, t := range tokens {
		at := t.Position
		switch t.Type {
		case token.CommentType, token.CollectEntryType:
			continue
		case token.SequenceStartType, token.MappingStartType:
			flow++
		case token.SequenceEndType, token.MappingEndType:
			flow = max(flow-1, 0)
			continue
		case token.MappingValueType:
			if t.Prev != nil {
				if at = t.Prev.Position; len(t.Prev.Value) > maxKeyBytes {
					return errorAt(at.Line, "a key is over the limit of %d bytes", maxKeyBytes)
				}
			}
			values--
			fallthrough
		case token.SequenceEntryType, token.MappingKeyType:
			if flow == 0 {
				outer, _ := slices.BinarySearch(columns, at.Column)
				columns = append(columns[:outer], at.Column)
			}
		}
		if flow+len(columns) > MaxDepth {
			return errorAt(at.Line, "the nesting is over the limit of %d levels", MaxDepth)
		}
		if values++; values > MaxValues {
			return tooMany(at.Line)
		}
	}
	return nil
}

func tooMany(line int) error {
	return errorAt(line, "the file is over the limit of %d values or %d MiB, counting each alias in full", MaxValues, MaxBytes>>20)
}

var (
	needsQuotes = lazy.Regexp(`\{(i|pair|[0-9]+\.\.)|[:-] +[*@%]|: .*: `)
	quoted      = lazy.Regexp(`"[^"]{3,}"|'[^']{3,}'`)
)

func (s source) explain(err error) error {
	line, message := 1, "it cannot be parsed"
	if syntax := yaml.Error(nil); errors.As(err, &syntax) {
		message = quoted().ReplaceAllString(syntax.GetMessage(), "this")
		if t := syntax.GetToken(); t != nil {
			line = min(max(t.Position.Line, 1), len(s))
		}
	}
	advice := `check the indentation, the brackets and quotes, and that a space follows each ":"`
	switch {
	case strings.Contains(strings.Join(s[:line], " "), ":\u00a0"):
		advice = `a no-break space follows a ":" on or before this line; use a plain space`
	case strings.ContainsRune(message, unicode.ReplacementChar):
		advice = "the file is not UTF-8; save it as that"
	case needsQuotes().MatchString(s[line-1]):
		advice = `put quotes around a value that holds ": ", braces or a leading "*"`
	}
	return errorAt(line, "this is not valid YAML (%s); %s", message, advice)
}

func lineOf(n ast.Node) int {
	if t := n.GetToken(); t != nil && t.Position != nil {
		return t.Position.Line
	}
	return 1
}

// plain is compiled on first use, since it is large and would count as memory of the bundled broker, which is the same program.
var plain = lazy.Regexp(`^[\pL\pN/][\pL\pN ./_+<>=%{}()@;,'-]*$`)

// Quote returns text as a YAML scalar of a block collection.
func Quote(text string) string {
	if plain().MatchString(text) && !strings.HasSuffix(text, " ") && !strings.EqualFold(text, "null") && !strings.Contains(text, "<<") {
		return text
	}
	if !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) && strings.ContainsAny(text, `"\`) {
		return "'" + strings.ReplaceAll(text, "'", "''") + "'"
	}
	return strconv.Quote(text)
}
