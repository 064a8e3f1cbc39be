package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"mqlab/internal/subject"
)

func helpOf(t *testing.T, cmd *cobra.Command) string {
	t.Helper()
	var out strings.Builder
	cmd.SetOut(&out)
	cmd.InitDefaultHelpFlag()
	if err := cmd.Help(); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestHelpFitsATerminalAndHasEachFlagOnce(t *testing.T) {
	root := rootCommand()
	for _, cmd := range append(slices.Clone(root.Commands()), root) {
		help := helpOf(t, cmd)
		for line := range strings.SplitSeq(help, "\n") {
			if len(line) > 80 {
				t.Errorf("%s: this line has %d columns: %s", cmd.Name(), len(line), line)
			}
		}
		joined := strings.Join(strings.Fields(help), " ")
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			start := "\n  --" + f.Name + " "
			if f.Shorthand != "" {
				start = "\n  -" + f.Shorthand + ", --" + f.Name + " "
			}
			_, text := pflag.UnquoteUsage(f)
			if n := strings.Count(help, start); f.Hidden && n > 0 || !f.Hidden && (n != 1 || !strings.Contains(joined, text)) {
				t.Errorf("%s: --%s is listed %d times, or lacks its description", cmd.Name(), f.Name, n)
			}
		})
	}
}

func TestHelpHasTheOwnFlagsFirstAndThenTheKeysBySubject(t *testing.T) {
	for name, own := range map[string]string{"run": "dry-run", "capacity": "vary", "gate": "base"} {
		cmd, _, err := rootCommand().Find([]string{name})
		if err != nil {
			t.Fatal(err)
		}
		want := []string{"\nFlags:\n", "\n  --" + own + " "}
		for _, s := range subject.All {
			shown := slices.DeleteFunc(slices.Clone(s.Keys), func(key string) bool { return cmd.Flag(key) == nil || cmd.Flag(key).Hidden })
			if len(shown) > 0 {
				want = append(want, "\n"+s.Title+":")
			}
			for _, key := range shown {
				want = append(want, "\n  --"+key+" ")
			}
		}
		rest := helpOf(t, cmd)
		for _, text := range want {
			i := strings.Index(rest, text)
			if i < 0 {
				t.Fatalf("%s: %q is missing or out of order", name, text)
			}
			rest = rest[i+1:]
		}
	}
}
