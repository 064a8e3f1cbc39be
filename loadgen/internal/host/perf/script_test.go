package perf

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestStacksAreNamedAndMerged(t *testing.T) {
	const first = `cpu-clock:u: 
	            12a0 Tree<int>::find(char const*) const (/opt/my broker (new)/broker)
	            1300 [unknown] (/opt/my broker (new)/broker)
	            1400 [unknown] (/opt/my broker (new)/broker)
	            1500 route.isra.0.cold (/opt/my broker (new)/broker (deleted))
	           27304 __libc_start_main@@GLIBC_2.34 (/usr/lib/libc.so.6)
	ffffffffffffffff [unknown] ([unknown])

`
	const second = `cpu-clock:u: 
	ffffffff820335f2 read ([kernel.kallsyms])
	ffffffff820335f8 [unknown] ([unknown])
	    7f0000001000 [unknown] (/tmp/perf-4242.map)
	               3 [unknown] ([unknown])
`
	const mapped = "PERF_RECORD_MMAP2 7/7: [0x401000(0x66000) @ 0x1000 fe:00 107 0]: r-xp /a b\nPERF_RECORD_MMAP2 7/7: [0x400000(0x1000) @ 0 fe:00 107 0]: r--p /a b\n"
	l, err := parse(strings.NewReader(mapped + first + first + strings.Replace(first, "12a0", "12a4", 1) + second))
	if err != nil {
		t.Fatal(err)
	}
	want := "[{[{Tree<int>::find(char const*) const broker} {[unnamed code in the program] broker} {route broker} {__libc_start_main libc.so.6}] 0 3} " +
		"{[{read [kernel] kernel} {[unnamed code in the kernel] kernel} {[unnamed code in anonymous memory] [anonymous memory]}] 0 1}]"
	if got := fmt.Sprint(l.named(nil)); got != want || !l.userOnly {
		t.Errorf("got  %s\nwant %s\nuser only: %v", got, want, l.userOnly)
	}
	if m := l.mappings["/a b"]; len(m) != 1 || m[0] != (mapping{0x401000, 0x66000, 0x1000}) {
		t.Errorf("the mappings are %x", l.mappings)
	}
}

func TestBothKindsOfPrintedAddressAreUnderstood(t *testing.T) {
	mappings := []mapping{{start: 0x400000, size: 0x800000}}
	// The second address of each is the same place, and the offset of that place also lies within the mapping.
	for name, printed := range map[string][]uint64{"offsets": {0x2000, 0x500000}, "addresses in memory": {0x402000, 0x900000}} {
		p := &goProgram{}
		p.code.Vaddr = 0x400000
		for _, address := range printed {
			p.observe(address, mappings)
		}
		if got := p.linked(printed[1]); got != 0x900000 {
			t.Errorf("%s: got %x", name, got)
		}
	}
}

func TestFailuresOfPerfSayWhatToDo(t *testing.T) {
	for output, want := range map[string]string{
		"WARNING: perf not found for kernel 6.8.0-1": "linux-tools-$(uname -r)",
		"  Error: unknown option `control'":          "version 5.10",
		"something\nelse":                            "perf failed (exit status 1): something else",
	} {
		if err := explain(errors.New("exit status 1"), output); !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v", output, err)
		}
	}
}

func TestTheRemedyFitsTheRefusal(t *testing.T) {
	for want, got := range map[string]string{
		"sysctl kernel.perf_event_paranoid=1": remedy("4", 1000), "another user": remedy("2", 1000), "; if mqlab runs in a container": remedy("4", 0),
	} {
		if !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
