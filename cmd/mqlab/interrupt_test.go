package main

import (
	"context"
	"errors"
	"strings"
	"testing"
)

func TestAnInterruptEndsAReportOrAComparison(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	const records = "../../analysis/testdata/format-1/"
	for _, args := range [][]string{{"compare", records + "base", records + "head"}, {"report", records + "base", "--out", t.TempDir()}} {
		root := rootCommand()
		root.SetArgs(args)
		var out strings.Builder
		root.SetOut(&out)
		if err := root.ExecuteContext(ctx); !errors.Is(err, errInterrupted) || exitCode(ctx, err) != exitInterrupted || out.Len() > 0 {
			t.Errorf("%s: got %v after %q", args[0], err, &out)
		}
	}
}
