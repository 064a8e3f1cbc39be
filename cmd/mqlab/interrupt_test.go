package main

import (
	"context"
	"testing"
)

func TestAnInterruptEndsAReportOrAComparison(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	const records = "../../analysis/testdata/format-1/"
	for _, args := range [][]string{{"compare", records + "base", records + "head"}, {"report", records + "base", "--out", t.TempDir()}} {
		root := rootCommand()
		root.SetArgs(args)
		if err := root.ExecuteContext(ctx); exitCode(ctx, err) != exitInterrupted {
			t.Errorf("%s: got %v", args[0], err)
		}
	}
}
