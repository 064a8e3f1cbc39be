package volume

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mqlab/internal/testenv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustSay(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("the error is %v, want one with %q", err, words)
	}
}

func create(t *testing.T) (v *Volume, parent string) {
	t.Helper()
	if err := Check(); err != nil {
		testenv.Missing(t, "a volume: "+err.Error())
	}
	parent = filepath.Join(t.TempDir(), "with a space")
	must(t, os.Mkdir(parent, 0o700))
	t.Cleanup(func() { must(t, Release(parent)) })
	v, err := Create(t.Context(), parent, 1, 0o700)
	must(t, err)
	return v, parent
}

// This test must never call ShutDown: its folder is on the machine's own file system.
func TestAnOrdinaryFolderIsNotProvedToBeOnAnImage(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, imageName), nil, 0o600))
	image, err := os.Stat(filepath.Join(dir, imageName))
	must(t, err)
	folder, err := os.Open(dir)
	must(t, err)
	defer folder.Close()
	if device, err := proveOnImage(folder, image); err == nil {
		t.Errorf("%s is taken to be on %s", dir, device)
	}
}

func TestShutDownRefusesAnotherVolume(t *testing.T) {
	ours, _ := create(t)
	other, _ := create(t)
	must(t, unix.Mount(other.mountPoint, ours.mountPoint, "", unix.MS_BIND, ""))
	defer func() { must(t, unix.Unmount(ours.mountPoint, 0)) }()
	mustSay(t, ours.ShutDown(), "is backed by another image")
	mustSay(t, ours.Remount(t.Context()), "is backed by another image")
	must(t, os.WriteFile(filepath.Join(other.Folder(), "file"), []byte("text"), 0o600))
	must(t, other.Sync())
}

func TestOnlyWhatWasSyncedSurvives(t *testing.T) {
	v, _ := create(t)
	synced, unsynced := filepath.Join(v.Folder(), "synced"), filepath.Join(v.Folder(), "unsynced")
	must(t, os.WriteFile(synced, []byte("text"), 0o600))
	must(t, v.Sync())
	must(t, os.WriteFile(unsynced, []byte("text"), 0o600))
	must(t, v.ShutDown())
	must(t, v.Remount(t.Context()))
	kept, _ := os.ReadFile(synced)
	if lost, _ := os.ReadFile(unsynced); string(kept) != "text" || len(lost) > 0 {
		t.Errorf("the synced file holds %q, and the other %q", kept, lost)
	}
}

func TestReleaseFreesTheLoopDevice(t *testing.T) {
	for _, shutDown := range []bool{false, true} {
		v, parent := create(t)
		device, err := v.device()
		must(t, err)
		if shutDown {
			must(t, v.ShutDown())
		}
		must(t, Release(parent))
		testenv.Eventually(t, "the loop device is free", func() bool { return !device.backedBy(v.identity) })
		if _, err := os.Stat(v.Folder()); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("the folder is still there: %v", err)
		}
	}
}

func TestReleaseLeavesOtherMounts(t *testing.T) {
	v, parent := create(t)
	beside := filepath.Join(parent, "beside")
	must(t, os.Mkdir(beside, 0o700))
	for _, point := range []string{v.mountPoint, v.Folder(), beside} {
		must(t, unix.Mount("tmpfs", point, "tmpfs", 0, "size=1m"))
		mustSay(t, Release(parent), "a file system that mqlab did not make is mounted on "+point)
		must(t, unix.Unmount(point, 0))
	}
}

func TestVolumesLeaveHalfOfTheFreeSpace(t *testing.T) {
	for _, c := range []struct {
		free  int64
		count int
		want  int64
	}{{1 << 40, 1, 32 << 30}, {6 << 30, 3, 1 << 30}, {512 << 20, 1, 256 << 20}} {
		if got, err := sizeFor(c.free, c.count); got != c.want {
			t.Errorf("%d volumes in %d bytes get %d, %v", c.count, c.free, got, err)
		}
	}
	_, err := sizeFor(1<<30, 3)
	mustSay(t, err, "has 1024 MiB free, but 1536 are needed")
}

func TestCheckNamesRoot(t *testing.T) {
	if os.Geteuid() == 0 {
		must(t, unix.Setresuid(-1, 65534, -1))
		defer func() { must(t, unix.Setresuid(-1, 0, -1)) }()
	}
	mustSay(t, Check(), "needs root")
}
