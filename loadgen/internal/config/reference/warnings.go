package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strings"
)

const warningsPackage = "internal/warning"

const warningsIntroduction = "A warning reports something that may make a result unreliable. It appears in the terminal, in the reports and in `summary.json`,\n" +
	"where it has one of these codes. A comparison repeats the warnings of both its sides, except those about intervals.\n" +
	"[Results](results.md) says how to read a report, and [Metrics](metrics.md) explains the figures."

// warningsPage reads the comments of the package in dir. That package says what form they have.
func warningsPage(dir string) (string, error) {
	blocks, err := constantBlocks(dir)
	if err != nil {
		return "", err
	}
	p := newPage("Warnings", "the comments in "+warningsPackage, warningsIntroduction)
	var titles []string
	for _, block := range blocks {
		titles = append(titles, strings.TrimSuffix(oneLine(block.Doc.Text()), "."))
	}
	if p.contents(titles); slices.Contains(titles, "") {
		p.problemf("a block of constants has no comment, which would be its heading")
	}
	for i, block := range blocks {
		p.table(titles[i], "code", "given when", "what to do")
		for _, spec := range block.Specs {
			if c, ok := spec.(*ast.ValueSpec); ok {
				p.warning(c)
			}
		}
	}
	return p.finish()
}

func (p *page) warning(c *ast.ValueSpec) {
	name := c.Names[0].Name
	when, action, hasAction := strings.Cut(c.Doc.Text(), "\n\n")
	when, hasWhen := strings.CutPrefix(oneLine(when), name+" is given when ")
	literal, isLiteral := c.Values[0].(*ast.BasicLit)
	if !hasWhen || !hasAction || !isLiteral {
		p.problemf(`%s must be a string whose comment begins with "%[1]s is given when", and says what to do in a second paragraph`, name)
		return
	}
	p.row(code(strings.Trim(literal.Value, `"`)), strings.ToUpper(when[:1])+when[1:], oneLine(action))
}

func constantBlocks(dir string) (blocks []*ast.GenDecl, err error) {
	paths, err := filepath.Glob(filepath.Join(dir, "*.go"))
	for _, path := range paths {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ParseComments)
		if err != nil {
			return nil, err
		}
		for _, declaration := range file.Decls {
			if block, ok := declaration.(*ast.GenDecl); ok && block.Tok == token.CONST {
				blocks = append(blocks, block)
			}
		}
	}
	return blocks, err
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }
