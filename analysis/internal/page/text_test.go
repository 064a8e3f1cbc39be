package page

import (
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestAnyTableFitsTheTerminalAndKeepsItsNumbersWhole(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 150 {
		var numbers []string
		number := func() string {
			numbers = append(numbers, fmt.Sprintf("%d,%03d%s", 1+random.IntN(999), len(numbers), []string{"", " µs", " MiB", "/s", "%"}[random.IntN(5)]))
			return numbers[len(numbers)-1]
		}
		wide := 0
		name := func(most int) (s string) {
			for range 1 + random.IntN(most) {
				s += []string{"broker ", "a ", "新", "long-name-", strings.Repeat("w", 30)}[random.IntN(5)]
			}
			wide += strings.Count(s, "新")
			return s
		}
		table := Table{Title: name(30)}
		for range 2 + random.IntN(10) {
			table.Head = append(table.Head, name(3))
		}
		for range 1 + random.IntN(4) {
			row := []Cell{{Text: name(8) + number()}}
			for range (len(table.Head) - 1) * min(random.IntN(5), 1) {
				cell := Cell{Text: number()}
				switch random.IntN(6) {
				case 0:
					cell.Text, cell.Prose = name(20)+cell.Text, true
				case 1, 2:
					cell.Small = "(" + number() + " to " + number() + ")"
				}
				row = append(row, cell)
			}
			table.Rows = append(table.Rows, row)
		}
		width := leastWidth + random.IntN(100)
		text := Page{Brief: []Table{table}}.text(width)
		for line := range strings.SplitSeq(text, "\n") {
			if len([]rune(line))+strings.Count(line, "新") > width {
				t.Fatalf("%q is wider than %d in\n%s", line, width, text)
			}
		}
		for _, n := range numbers {
			if !strings.Contains(text, n) {
				t.Fatalf("%q is broken or missing at width %d in\n%s", n, width, text)
			}
		}
		if strings.Count(text, "新") < wide {
			t.Fatalf("text is missing at width %d in\n%s", width, text)
		}
	}
}

func TestTextFollowsTheVariableColumns(t *testing.T) {
	p := Page{Finding: strings.Repeat("a ", 200)}
	for columns, want := range map[string]int{"": 80, "many": 80, "60": 60, "1": 40, "300": 100} {
		t.Setenv("COLUMNS", columns)
		longest := 0
		for line := range strings.SplitSeq(p.TextFor(io.Discard), "\n") {
			longest = max(longest, len(line))
		}
		if longest != want-1 {
			t.Errorf("with COLUMNS=%s, the longest line has %d columns", columns, longest)
		}
	}
}
