//go:build peers && linux

package crashtest

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"

	"mqlab/internal/testenv"
)

// hangTimeout serves only to end a test that has hung.
const hangTimeout = time.Minute

var buildFolder string

func TestMain(m *testing.M) {
	var err error
	if buildFolder, err = os.MkdirTemp("", "crashtest"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(buildFolder)
	m.Run()
}

var buildOnce = sync.OnceValues(func() (string, error) { return testenv.Build("mqlab/cmd/mqlab", buildFolder) })

// realProgram returns the path of mqlab.
func realProgram(t *testing.T) string {
	t.Helper()
	path, err := buildOnce()
	must(t, err)
	return path
}

// programWithoutSync builds an mqlab whose broker never syncs its data file, and returns its path.
func programWithoutSync(t *testing.T) string {
	t.Helper()
	original, err := filepath.Abs("../../../broker/internal/store/sync_linux.go")
	must(t, err)
	_, err = os.Stat(original) // an overlay would add a file that is missing
	must(t, err)
	replacement, err := filepath.Abs("testdata/no_sync.go")
	must(t, err)
	overlay, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{original: replacement}})
	must(t, err)
	folder := t.TempDir()
	overlayFile, program := filepath.Join(folder, "overlay.json"), filepath.Join(folder, "mqlab")
	must(t, os.WriteFile(overlayFile, overlay, 0o600))
	build := exec.Command("go", "build", "-overlay", overlayFile, "-o", program, "mqlab/cmd/mqlab")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, out)
	}
	return program
}

// seed returns MQLAB_SEED, which is 1 by default.
func seed(t *testing.T) uint64 {
	t.Helper()
	text := os.Getenv("MQLAB_SEED")
	if text == "" {
		return 1
	}
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		t.Fatalf("MQLAB_SEED is %q, but must be a whole number", text)
	}
	return n
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// poll reports whether a condition has come to hold within hangTimeout. It checks often, since a compaction takes only milliseconds.
func poll(holds func() bool) bool {
	for deadline := time.Now().Add(hangTimeout); !holds(); time.Sleep(500 * time.Microsecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}
