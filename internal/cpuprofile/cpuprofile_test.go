package cpuprofile

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"runtime/pprof"
	"strings"
	"testing"
	"time"
)

func example(routeSamples int64) *Profile {
	main := NewFrame("main", "broker")
	return &Profile{Period: time.Millisecond, Deliveries: 1234, UserOnly: true, CutOff: time.Second, Stacks: []Stack{
		{[]Frame{NewFrame("read", Kernel), NewFrame("read", "libc.so.6"), main}, 1, 100},
		{[]Frame{NewFrame("route", "broker"), NewFrame("", ""), main}, 2, routeSamples},
	}}
}

func written(t *testing.T, p *Profile) (dir string) {
	t.Helper()
	dir = t.TempDir()
	if err := p.Write(dir); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestAProfileIsReadAsItWasWritten(t *testing.T) {
	if got, err := Read(written(t, example(50))); err != nil || !reflect.DeepEqual(got, example(50)) {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := Read(t.TempDir()); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a folder without a profile gives %v", err)
	}
}

func TestPprofOpensProfilesAndDifferences(t *testing.T) {
	base, head, difference := filepath.Join(written(t, example(100)), File), filepath.Join(written(t, example(300)), File), filepath.Join(t.TempDir(), File)
	if err := os.WriteFile(difference, Difference(example(100), example(300), 400e6, 800e6, "cost"), 0o644); err != nil {
		t.Fatal(err)
	}
	for want, args := range map[string][]string{
		`(?s)File: broker.* 300ms +75.00% .* route`: {head},
		` 200ms +100% .* route`:                     {"-diff_base", base, head},
		` 400ms +100% .* route`:                     {difference},
	} {
		out, err := exec.Command("go", append([]string{"tool", "pprof", "-top"}, args...)...).CombinedOutput()
		if err != nil || !regexp.MustCompile(want).Match(out) {
			t.Errorf("%v: want %s, got %v\n%s", args, want, err, out)
		}
	}
}

func TestABadFileIsRefusedWithItsReason(t *testing.T) {
	contents := func(p *Profile) []byte {
		data, _ := os.ReadFile(filepath.Join(written(t, p), File))
		return data
	}
	zipped := func(data []byte) []byte {
		var b bytes.Buffer
		w := gzip.NewWriter(&b)
		_, _ = w.Write(data)
		w.Close()
		return b.Bytes()
	}
	var heap bytes.Buffer
	if err := pprof.WriteHeapProfile(&heap); err != nil {
		t.Fatal(err)
	}
	good, frames := contents(example(1)), example(1).Stacks[0].Frames
	for name, c := range map[string]struct {
		data []byte
		want string
	}{
		"empty":            {nil, "damaged"},
		"cut short":        {good[:len(good)/2], "damaged"},
		"text":             {zipped([]byte("hello, world")), "damaged"},
		"huge":             {zipped(make([]byte, maxBytes+1)), "more than 16 MiB"},
		"of another tool":  {heap.Bytes(), "not the profile of an mqlab result"},
		"without samples":  {contents(&Profile{}), "not the profile"},
		"a negative count": {contents(example(-1)), "not the profile"},
		"a huge round":     {contents(&Profile{Stacks: []Stack{{frames, 1 << 30, 1}}}), "not the profile"},
		"an empty stack":   {contents(&Profile{Stacks: []Stack{{nil, 1, 1}}}), "not the profile"},
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, File), c.data, 0o644); err != nil {
			t.Fatal(err)
		}
		if _, err := Read(dir); err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), dir) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestCodeWithoutASymbolIsNamedAlikeInTwoBuilds(t *testing.T) {
	for file, want := range map[string]string{
		"broker-1": "the program", "broker-2": "the program", "libssl.so.3.1": "libssl.so", Kernel: "the kernel", "[vdso]": "vdso", "": "no file",
	} {
		if f := NewFrame("", file); f.Function != "[unnamed code in "+want+"]" || !f.Unnamed() || NewFrame("route", file).Unnamed() {
			t.Errorf("%q: got %q", file, f.Function)
		}
	}
}
