package store

import (
	"os"
	"syscall"
	"testing"

	"mqlab/internal/testenv"
)

// It is not parallel, since it lowers the whole process's limit.
func TestACompactionEndsWithNoFreeFileDescriptor(t *testing.T) {
	var limit syscall.Rlimit
	check(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	restore := func() { check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)) }
	defer restore()
	folder := t.TempDir()
	s, _ := open(t, folder, func(w *writer) {
		first := w.file.File
		w.sync = func(f *os.File) error {
			if f == first {
				return nil
			}
			return syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: limit.Max})
		}
	})
	s.Delete(s.Add(FirstMQTTKind, make([]byte, slackBytes)))
	testenv.Eventually(t, "the compaction ends", func() bool { return s.count.compactions.Load() > 0 || s.Failed() })
	s.Add(FirstMQTTKind, []byte("later"))
	check(t, s.Close())
	restore()
	if got, err := recordsIn(readData(t, folder)); err != nil || len(got) != 1 {
		t.Errorf("got %v, %v", got, err)
	}
}
