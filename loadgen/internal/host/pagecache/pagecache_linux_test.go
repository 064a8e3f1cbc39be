package pagecache

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"mqlab/internal/testenv"
)

func TestAMappedProgramIsFoundAndReadAgain(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "with space")
	path := filepath.Join(dir, "sleep")
	if out, err := exec.Command("install", "-D", testenv.Program(t, "sleep"), path).CombinedOutput(); err != nil {
		t.Fatal(err, string(out))
	}
	cmd := exec.CommandContext(t.Context(), path, "60")
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	var files Files
	testenv.Eventually(t, "the program is mapped", func() bool {
		files = Mapped([]int{cmd.Process.Pid}, dir)
		return files[path] > 0
	})
	_ = cmd.Process.Kill()
	_ = cmd.Wait()
	if len(files) != 1 || len(Mapped([]int{os.Getpid()}, dir)) != 0 {
		t.Errorf("got %v", files)
	}

	var system unix.Statfs_t
	if err := unix.Statfs(dir, &system); err != nil || system.Type == unix.TMPFS_MAGIC {
		t.Skip("the temporary folder is in memory, so nothing is read from a disk")
	}
	blocksRead := func() int64 {
		var usage unix.Rusage
		_ = unix.Getrusage(unix.RUSAGE_SELF, &usage)
		return usage.Inblock
	}
	before := blocksRead()
	if Reload(files); 512*(blocksRead()-before) < files[path]/2 {
		t.Errorf("%d blocks were read for %d bytes", blocksRead()-before, files[path])
	}
}
