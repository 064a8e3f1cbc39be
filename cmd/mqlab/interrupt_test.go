package main

import (
	"context"
	"io"
	"testing"
)

func TestAnInterruptEndsAComparison(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	// A reader that takes one byte holds the command in the middle of its output.
	output, w := io.Pipe()
	t.Cleanup(func() { _ = output.Close() })
	go func() {
		_, _ = output.Read(make([]byte, 1))
		interrupt()
	}()
	const records = "../../analysis/testdata/format-1/"
	root := rootCommand()
	root.SetOut(w)
	root.SetArgs([]string{"compare", records + "base", records + "head"})
	if err := root.ExecuteContext(ctx); exitCode(ctx, err) != exitInterrupted {
		t.Errorf("got %v", err)
	}
}
