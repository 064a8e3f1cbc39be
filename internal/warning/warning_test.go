package warning_test

import (
	"errors"
	"go/ast"
	"go/build"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"mqlab/internal/metric"
)

// source is a package, with the types and constants that it declares itself. Imports stay unresolved, so a code from this package is not
// a constant in it.
type source struct {
	files []*ast.File
	info  types.Info
}

type noImports struct{}

func (noImports) Import(string) (*types.Package, error) { return nil, errors.ErrUnsupported }

func check(fset *token.FileSet, files ...*ast.File) *source {
	s := &source{files, types.Info{Types: map[ast.Expr]types.TypeAndValue{}, Uses: map[*ast.Ident]types.Object{}}}
	_, _ = (&types.Config{Importer: noImports{}, Error: func(error) {}}).Check("", fset, files, &s.info) // the imports always fail
	return s
}

// text returns the value of a string literal, or of a string constant of the package.
func (s *source) text(e ast.Expr) (string, bool) {
	switch e := e.(type) {
	case *ast.BasicLit:
		text, err := strconv.Unquote(e.Value)
		return text, err == nil && e.Kind == token.STRING
	case *ast.Ident:
		if c, ok := s.info.Uses[e].(*types.Const); ok && c.Val().Kind() == constant.String {
			return constant.StringVal(c.Val()), true
		}
	}
	return "", false
}

// codes returns those operands of a node that go into a field or a parameter called "code", or are compared with such a field.
func (s *source) codes(node ast.Node) (found []ast.Expr) {
	add := func(name string, e ast.Expr) {
		if strings.EqualFold(name, "code") {
			found = append(found, e)
		}
	}
	field := func(e, value ast.Expr) {
		if selector, ok := e.(*ast.SelectorExpr); ok {
			add(selector.Sel.Name, value)
		}
	}
	switch n := node.(type) {
	case *ast.CompositeLit:
		for i, e := range n.Elts {
			if pair, ok := e.(*ast.KeyValueExpr); ok {
				add(types.ExprString(pair.Key), pair.Value)
			} else if t := s.info.TypeOf(n); t != nil {
				if fields, ok := t.Underlying().(*types.Struct); ok {
					add(fields.Field(i).Name(), e)
				}
			}
		}
	case *ast.CallExpr:
		if f, ok := s.info.TypeOf(n.Fun).(*types.Signature); ok {
			for i := range min(len(n.Args), f.Params().Len()) {
				add(f.Params().At(i).Name(), n.Args[i])
			}
		}
	case *ast.BinaryExpr:
		field(n.X, n.Y)
	case *ast.AssignStmt:
		field(n.Lhs[0], n.Rhs[0])
	}
	return found
}

// strays returns the places where the package spells a code itself. A code that is also a metric's name counts only where it is used as a
// code. The kinds of summary.Problem include some that are not warnings, so there only a declared code counts.
func (s *source) strays(declared map[string]string) (found []token.Pos) {
	for _, file := range s.files {
		ast.Inspect(file, func(node ast.Node) bool {
			mayBeProblem := false
			switch n := node.(type) {
			case *ast.BasicLit:
				text, _ := s.text(n)
				if declared[text] != "" && strings.Contains(text, "_") && !slices.ContainsFunc(metric.All, func(m metric.Metric) bool { return m.Name == text }) {
					found = append(found, n.Pos())
				}
			case *ast.CompositeLit:
				t := s.info.TypeOf(n)
				mayBeProblem = t != nil && strings.Contains(strings.ToLower(t.String()), "problem") || n.Type != nil && strings.HasSuffix(types.ExprString(n.Type), "Problem")
			case *ast.BinaryExpr:
				mayBeProblem = true
			}
			for _, e := range s.codes(node) {
				if text, ok := s.text(e); ok && text != "" && (declared[text] != "" || !mayBeProblem) {
					found = append(found, e.Pos())
				}
			}
			return true
		})
	}
	slices.Sort(found)
	return slices.Compact(found)
}

func load(t *testing.T, fset *token.FileSet, dir string) *source {
	t.Helper()
	p, err := build.ImportDir(dir, 0)
	if noGo := new(build.NoGoError); err != nil && !errors.As(err, &noGo) {
		t.Fatal(err)
	}
	var files []*ast.File
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(fset, filepath.Join(dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	return check(fset, files...)
}

// declarations returns the name of each code's constant.
func declarations(t *testing.T) map[string]string {
	t.Helper()
	names, own := map[string]string{}, load(t, token.NewFileSet(), ".")
	for _, file := range own.files {
		ast.Inspect(file, func(node ast.Node) bool {
			if c, ok := node.(*ast.ValueSpec); ok {
				code, _ := own.text(c.Values[0])
				if names[code] != "" {
					t.Errorf("%s is declared twice", code)
				}
				names[code] = c.Names[0].Name
			}
			return true
		})
	}
	return names
}

func TestEveryCodeIsDeclaredHereAndUsedElsewhere(t *testing.T) {
	declared, used, fset := declarations(t), map[string]bool{}, token.NewFileSet()
	for _, top := range []string{"analysis", "cmd", "internal", "loadgen"} {
		err := filepath.WalkDir(filepath.Join("..", "..", top), func(dir string, d fs.DirEntry, err error) error {
			if err != nil || !d.IsDir() {
				return err
			}
			if d.Name() == "warning" || d.Name() == "testdata" {
				return fs.SkipDir
			}
			s := load(t, fset, dir)
			for _, pos := range s.strays(declared) {
				t.Errorf("%v: declare this code in internal/warning, and use its constant", fset.Position(pos))
			}
			for _, file := range s.files {
				ast.Inspect(file, func(node ast.Node) bool {
					if e, ok := node.(*ast.SelectorExpr); ok {
						used[types.ExprString(e)] = true
					}
					return true
				})
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	for code, name := range declared {
		if !used["warning."+name] {
			t.Errorf("nothing uses the code %s", code)
		}
	}
}

func TestACodeThatIsSpelledElsewhereIsFound(t *testing.T) {
	declared := declarations(t)
	for body, want := range map[string]int{
		`_ = record.Warning{Code: warning.Loss}`:                       0,
		`_ = metric.Named("out_of_order")`:                             0,
		`_ = record.Warning{Code: "new"}`:                              1,
		`const c = "new"; _ = []record.Warning{{Code: c}}`:             1,
		`warn := func(code, message string) {}; warn("new", "text")`:   1,
		`type check struct{ code, x string }; _ = []check{{"a", "b"}}`: 1,
		`var w record.Warning; w.Code = "new"`:                         1,
		`var w record.Warning; _ = w.Code == "loss"`:                   1,
		`_ = []string{"same_build"}`:                                   1,
	} {
		fset := token.NewFileSet()
		file, err := parser.ParseFile(fset, "", "package p; func f() {"+body+"}", 0)
		if err != nil {
			t.Fatal(err)
		}
		if got := check(fset, file).strays(declared); len(got) != want {
			t.Errorf("%s: found %d codes, want %d", body, len(got), want)
		}
	}
}
