package target

import (
	"strings"
	"testing"
)

func TestLastLinesKeepTheCauseOfALongDump(t *testing.T) {
	got := LastLines("started\n\x1b[31mpanic: oh\x1b[0m\a\n" + strings.Repeat("frame\n", 100) + "end\n")
	if !strings.HasPrefix(got, "panic: oh\n") || !strings.HasSuffix(got, "\nend") || strings.Count(got, "\n") != maxLogLines-1 {
		t.Errorf("kept %q", got)
	}
}
