//go:build unix && peers

package main

import (
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"mqlab/internal/manual"
)

var (
	// In output, mqlab is also the label of a broker, so only a known command counts.
	mqlabCommand = regexp.MustCompile(`\bmqlab (broker|capacity|compare|completion|gate|report|run|scenarios|worker)\b(.*)`)
	makeCommand  = regexp.MustCompile(`^\s*(?:\$ |sudo |\w+=\S* )*make(?: +([\w-]+)|\s*$)`)
	quotedText   = regexp.MustCompile(`'[^']*'|"[^"]*"`)
	afterCommand = regexp.MustCompile(`( #|['"|;&]).*`)
	flagName     = regexp.MustCompile(` --([a-z0-9-]+)`)
)

// checkTextBlocks requires a reason for each command that is not run, and checks its flags or its make target.
func checkTextBlocks(t *testing.T, page manual.Page) error {
	t.Helper()
	var errs []error
	for _, block := range page.Blocks() {
		if _, quoted := block.Output(); quoted || block.Language != "text" && block.Language != "" {
			continue
		}
		fail := func(format string, args ...any) {
			errs = append(errs, fmt.Errorf("%s:%d: %s", page.Path, block.Line, fmt.Sprintf(format, args...)))
		}
		hasCommand := false
		for line := range strings.Lines(strings.ReplaceAll(block.Text, "\\\n", "")) {
			if match := mqlabCommand.FindStringSubmatch(line); match != nil {
				hasCommand = true
				command, _, err := rootCommand().Find(match[1:2])
				for _, flag := range flagName.FindAllStringSubmatch(afterCommand.ReplaceAllString(quotedText.ReplaceAllString(match[2], ""), ""), -1) {
					if err == nil && flag[1] != "help" && command.Flags().Lookup(flag[1]) == nil {
						fail("mqlab %s has no flag --%s", match[1], flag[1])
					}
				}
			} else if match := makeCommand.FindStringSubmatch(line); match != nil {
				hasCommand = true
				if out, err := exec.CommandContext(t.Context(), "make", strings.Fields("-n -C "+root+" "+match[1])...).CombinedOutput(); err != nil {
					fail("%s", out)
				}
			}
		}
		if hasCommand && !strings.HasPrefix(block.Comment, "not run: ") {
			fail("a text block has a command; make it an sh block, or put <!-- not run: REASON --> on the line before it")
		}
	}
	return errors.Join(errs...)
}
