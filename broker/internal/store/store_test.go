package store

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"mqlab/broker/internal/counter"
	"mqlab/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func configFor(folder string) Config {
	return Config{Folder: folder, Counters: new(counter.Set), Log: slog.New(slog.DiscardHandler)}
}

// open starts a store, and returns its records. The options run before Start.
func open(t testing.TB, folder string, options ...func(*writer)) (*Store, map[Ref]string) {
	t.Helper()
	s, err := Open(configFor(folder))
	check(t, err)
	records := map[Ref]string{}
	check(t, s.Load(func(r Record) error {
		records[r.Ref] = string(r.Data)
		return nil
	}))
	for _, option := range options {
		option(&s.writer)
	}
	check(t, s.Start())
	return s, records
}

// A testOutput reports true when it is released, and false when it is aborted.
type testOutput struct {
	held   bool
	result chan bool
}

func (o *testOutput) HoldOutput(uint64) bool { o.held = true; return true }
func (o *testOutput) ReleaseOutput(uint64)   { o.result <- true }
func (o *testOutput) Abort()                 { o.held = true; o.result <- false }

func await(s *Store) <-chan bool {
	o := &testOutput{result: make(chan bool, 1)}
	if s.Await(o); !o.held {
		o.result <- true
	}
	return o.result
}

func commit(t testing.TB, s *Store) {
	t.Helper()
	if !<-await(s) {
		t.Fatal("the commit failed:", s.Refusal())
	}
}

func readData(t testing.TB, folder string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(folder, dataName))
	check(t, err)
	return data
}

func folderWith(t testing.TB, data []byte) string {
	t.Helper()
	folder := t.TempDir()
	check(t, os.WriteFile(filepath.Join(folder, dataName), data, 0o600))
	return folder
}

// recordsIn reads a data file that is in memory.
func recordsIn(data []byte) (records []string, err error) {
	c, err := inspect(bytes.NewReader(data), int64(len(data)))
	if err == nil {
		err = c.eachLive(bytes.NewReader(data), func(op operation) error {
			records = append(records, string(op.data))
			return nil
		})
	}
	return records, err
}

// threeCommits returns a file as a crash leaves it, with the records a, b and c, and the offset at which each commit ends.
func threeCommits() (data []byte, ends []int) {
	h := header{marker: marker([]byte("a marker")), synced: headerSize}
	data = h.encode()
	for i, text := range []string{"a", "b", "c"} {
		frame := append(Fields(newFrame(nil)), byte(FirstMQTTKind)).ID(ID(i + 1)).Text(text)
		finishFrame(frame, h.marker, int64(len(data)))
		data = append(data, frame...)
		ends = append(ends, len(data))
	}
	return data, ends
}

func TestRandomChangesSurviveCompactionsAndRestarts(t *testing.T) {
	t.Parallel()
	random, folder, model := rand.New(rand.NewPCG(1, 1)), filepath.Join(t.TempDir(), "made", "here"), map[Ref]string{}
	filler := strings.Repeat("x", 64<<10)
	for round := range 3 {
		s, loaded := open(t, folder)
		if !maps.Equal(loaded, model) {
			t.Fatalf("%d records were loaded, and %d are in the model", len(loaded), len(model))
		}
		live := slices.Sorted(maps.Keys(model))
		for step := 0; round < 2 && s.count.compactions.Load() == 0; step++ {
			var old Ref
			if len(live) > random.IntN(100) {
				at := random.IntN(len(live))
				old, live = live[at], slices.Delete(live, at, at+1)
				delete(model, old)
			}
			if random.IntN(4) == 0 {
				s.Delete(old)
			} else {
				text, rest := fmt.Sprint(step), filler[:random.IntN(len(filler))]
				r := s.Replace(old, FirstMQTTKind, []byte(text), []byte(rest))
				live, model[r] = append(live, r), text+rest
			}
			if random.IntN(50) == 0 {
				commit(t, s)
			}
		}
		check(t, s.Close())
	}
}

func TestTheFileShrinksWithTheLiveData(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	s, _ := open(t, folder)
	var records []Ref
	for range 2 * slackBytes >> 20 {
		records = append(records, s.Add(FirstMQTTKind, make([]byte, 1<<20)))
	}
	s.Add(FirstMQTTKind, []byte("kept"))
	commit(t, s)
	for _, r := range records {
		s.Delete(r)
	}
	testenv.Eventually(t, "the file is small", func() bool { return s.count.compactions.Load() > 0 && s.count.fileBytes.Load() < 1000 })
	check(t, s.Close())
	if got, err := recordsIn(readData(t, folder)); err != nil || !slices.Equal(got, []string{"kept"}) {
		t.Errorf("got %d records, %v", len(got), err)
	}
}

func TestARefKeepsTheSizeToAnEighth(t *testing.T) {
	for size := 1; size < 1<<31-1<<27; size += 1 + size/17 {
		if r := newRef(maxID, size); r.ID() != maxID || r.size() > int64(size) || r.size() < int64(size-size/8) {
			t.Fatalf("the size %d reads as %d, and the ID as %d", size, r.size(), r.ID())
		}
	}
}

func TestASharedRecordIsStoredOnceAndEndsWithItsLastUser(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	s, _ := open(t, folder)
	defer s.Close()
	var body Shared
	var users []Ref
	for range 2 {
		s.Share(&body, FirstMQTTKind, []byte("body"))
		users = append(users, s.Add(FirstMQTTKind, []byte("user")))
	}
	for i, want := range []string{"[body user user]", "[body user]", "[]"} {
		commit(t, s)
		if got, err := recordsIn(readData(t, folder)); err != nil || fmt.Sprint(got) != want {
			t.Fatalf("got %v, %v; want %s", got, err, want)
		}
		if i < len(users) {
			s.Unshare(&body, users[i])
		}
	}
}

func TestATransactionIsInOneCommit(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	s, _ := open(t, folder)
	var loops sync.WaitGroup
	for range 4 {
		loops.Go(func() {
			for range 50 {
				s.Begin()
				s.Add(FirstMQTTKind)
				synced := await(s)
				time.Sleep(50 * time.Microsecond) // gives the writer a chance to commit half of it
				s.Add(FirstMQTTKind + 1)
				s.End()
				<-synced
			}
		})
	}
	loops.Wait()
	check(t, s.Close())
	data := readData(t, folder)
	r := reader{file: bytes.NewReader(data), marker: s.writer.file.marker}
	_, err := r.frames(headerSize, int64(len(data)), func(rest []byte) error {
		kinds := map[Kind]int{}
		for len(rest) > 0 {
			op, _ := nextOperation(rest)
			kinds[op.kind]++
			rest = rest[len(op.raw):]
		}
		if kinds[FirstMQTTKind] != kinds[FirstMQTTKind+1] {
			return fmt.Errorf("a commit has the kinds %v", kinds)
		}
		return nil
	})
	check(t, err)
}

func TestAnIncompleteLastCommitIsDropped(t *testing.T) {
	t.Parallel()
	data, ends := threeCommits()
	for at := ends[1]; at < ends[2]; at++ {
		withHole := slices.Clone(data)
		withHole[at] ^= 0xff
		for name, torn := range map[string][]byte{"cut": data[:at], "cut and filled": append(slices.Clone(data[:at]), make([]byte, 70<<10)...), "changed": withHole} {
			if got, err := recordsIn(torn); err != nil || fmt.Sprint(got) != "[a b]" {
				t.Fatalf("%s at %d: got %v, %v", name, at, got, err)
			}
		}
	}
	folder := folderWith(t, append(data[:ends[2]-1], make([]byte, 1000)...))
	s, _ := open(t, folder)
	s.Add(FirstMQTTKind, []byte("d"))
	check(t, s.Close())
	after := readData(t, folder)
	if got, err := recordsIn(after); err != nil || fmt.Sprint(got) != "[a b d]" || len(after) != ends[2] {
		t.Errorf("got %v, %v in %d bytes", got, err, len(after))
	}
}

func TestDamageIsRefused(t *testing.T) {
	t.Parallel()
	crashed, ends := threeCommits()
	folder := folderWith(t, crashed)
	s, _ := open(t, folder)
	check(t, s.Close())
	closed := readData(t, folder)
	for at := range closed {
		changed := slices.Clone(closed)
		changed[at] ^= 1
		for name, data := range map[string][]byte{"changed": changed, "cut": closed[:at]} {
			if got, err := recordsIn(data); err == nil {
				t.Fatalf("a closed file, %s at %d, reads as %v", name, at, got)
			}
		}
		changed = slices.Clone(crashed)
		changed[at] ^= 1
		if got, err := recordsIn(changed); err == nil && at < ends[1] {
			t.Fatalf("a file with a later commit, changed at %d, reads as %v", at, got)
		}
	}
}

func TestARefusedFileIsNamedAndLeftUnchanged(t *testing.T) {
	t.Parallel()
	good, ends := threeCommits()
	with := func(at int, b byte) []byte {
		data := slices.Clone(good)
		data[at] = b
		return data
	}
	for want, data := range map[string][]byte{
		fmt.Sprintf("damaged at byte %d: a checksum does not match", ends[0]): with(ends[1]-1, 'x'),
		"it has format 2, which is newer":                                     with(8, 2),
		"is not the data of an mqlab broker":                                  []byte("some notes"),
		"damaged at byte 0: the file ends too early":                          {},
	} {
		folder := folderWith(t, data)
		check(t, os.WriteFile(filepath.Join(folder, newName), []byte("may be the only copy"), 0o600))
		_, err := Open(configFor(folder))
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), filepath.Join(folder, dataName)) {
			t.Errorf("got %v; want %s", err, want)
		}
		if _, err := os.Stat(filepath.Join(folder, newName)); err != nil || !bytes.Equal(readData(t, folder), data) {
			t.Errorf("%s: the folder has changed (%v)", want, err)
		}
	}
}

func TestASecondStoreIsRefusedUntilTheFirstIsClosed(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	first, _ := open(t, folder)
	for range 2 {
		if _, err := Open(configFor(folder)); err == nil || !strings.Contains(err.Error(), "another broker is using the data folder "+folder) {
			t.Errorf("got %v", err)
		}
		_ = os.Remove(filepath.Join(folder, lockName)) // Windows does not allow it
	}
	first.Add(FirstMQTTKind, []byte("a"))
	check(t, first.Close())
	second, records := open(t, folder)
	if check(t, second.Close()); len(records) != 1 {
		t.Errorf("got %v", records)
	}
}

// A stepper lets a test decide when each sync of a started store ends, and how.
type stepper struct {
	on      atomic.Bool
	began   chan struct{}
	results chan error
}

func openStepped(t *testing.T, folder string) (*Store, *stepper) {
	p := &stepper{began: make(chan struct{}, 100), results: make(chan error)}
	s, _ := open(t, folder, func(w *writer) {
		w.sync = func(*os.File) error {
			if !p.on.Load() || w.CommitTime() == 0 {
				return nil
			}
			p.began <- struct{}{}
			return <-p.results
		}
	})
	p.on.Store(true)
	return s, p
}

func TestOutputWaitsForTheSyncOfItsOwnCommit(t *testing.T) {
	t.Parallel()
	s, p := openStepped(t, t.TempDir())
	s.Add(FirstMQTTKind)
	first := await(s)
	<-p.began
	alsoFirst := await(s)
	s.Add(FirstMQTTKind)
	second := await(s)
	if len(first)+len(alsoFirst)+len(second) > 0 {
		t.Fatal("output was released during the sync")
	}
	p.results <- nil
	if <-p.began; !<-first || !<-alsoFirst || len(second) > 0 {
		t.Fatal("the first sync did not release exactly its own output")
	}
	if p.results <- nil; !<-second {
		t.Fatal("the second commit failed")
	}
	check(t, s.Close())
}

func TestAFailedSyncIsFinal(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	s, p := openStepped(t, folder)
	s.Add(FirstMQTTKind, []byte("synced"))
	synced := await(s)
	<-p.began
	p.results <- nil
	<-synced
	s.Add(FirstMQTTKind, []byte("not synced"))
	during := await(s)
	<-p.began
	s.Add(FirstMQTTKind, []byte("next"))
	next, cause := await(s), errors.New("the disk has failed")
	p.on.Store(false) // a later sync would succeed
	p.results <- cause
	if <-during || <-next || <-await(s) || !s.Failed() || !errors.Is(s.Refusal(), cause) || !errors.Is(s.Close(), cause) {
		t.Errorf("output was released after a failed sync; the refusal is %v", s.Refusal())
	}
	if got, err := recordsIn(readData(t, folder)); err != nil || fmt.Sprint(got) != "[synced]" {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestPublishersWaitForASlowDisk(t *testing.T) {
	t.Parallel()
	s, p := openStepped(t, t.TempDir())
	s.Add(FirstMQTTKind)
	<-p.began
	resumed := make(chan struct{})
	if s.MustWait(nil) {
		t.Fatal("it must wait with nothing buffered")
	}
	s.Add(FirstMQTTKind, make([]byte, maxBufferBytes))
	if !s.Backlogged() || !s.MustWait(func() { close(resumed) }) {
		t.Fatal("it need not wait with a full buffer")
	}
	p.on.Store(false)
	p.results <- nil
	<-resumed
	check(t, s.Close())
}

func TestLittleFreeSpaceRefusesUntilACompactionHasMadeRoom(t *testing.T) {
	t.Parallel()
	const size = 4 << 20
	s, _ := open(t, t.TempDir(), func(w *writer) {
		w.free = func(string) (int64, error) { return reserveBytes + size - w.file.end, nil }
	})
	r := s.Add(FirstMQTTKind, make([]byte, size))
	if commit(t, s); s.Refusal() == nil || s.Failed() {
		t.Fatalf("the refusal is %v", s.Refusal())
	}
	s.Delete(r)
	testenv.Eventually(t, "the refusal ends", func() bool { return s.Refusal() == nil })
	check(t, s.Close())
}

func TestDamageThatACompactionFindsEndsAllAcknowledgements(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	s, _ := open(t, folder)
	r := s.Add(FirstMQTTKind, make([]byte, slackBytes+1))
	commit(t, s)
	_, err := s.writer.file.WriteAt([]byte("damage"), 1000)
	check(t, err)
	s.Delete(r)
	testenv.Eventually(t, "the store fails", s.Failed)
	if err := s.Close(); !errors.Is(err, errChecksum) || len(readData(t, folder)) < slackBytes {
		t.Errorf("got %v", err)
	}
}

// FuzzReader reads any file, and any operations in a frame with the right checksum. What it accepts must read the same after a compaction.
func FuzzReader(f *testing.F) {
	good, ends := threeCommits()
	f.Add(good, []byte{1, 4, 1, 'd', 0, 2})
	f.Add(good[:ends[1]+3], []byte{1, 9, 200})
	f.Add([]byte(magic), []byte{0})
	f.Fuzz(func(t *testing.T, data, operations []byte) {
		if h, err := readHeader(bytes.NewReader(data)); err == nil && len(operations) > 0 {
			frame := append(newFrame(nil), operations...)
			finishFrame(frame, h.marker, int64(len(data)))
			data = append(slices.Clone(data), frame...)
		}
		c, err := inspect(bytes.NewReader(data), int64(len(data)))
		if err != nil {
			return
		}
		var want []string
		frame := newFrame(nil)
		check(t, c.eachLive(bytes.NewReader(data), func(op operation) error {
			want, frame = append(want, string(op.data)), append(frame, op.raw...)
			return nil
		}))
		finishFrame(frame, c.marker, headerSize)
		got, err := recordsIn(append(header{c.marker, int64(headerSize + len(frame))}.encode(), frame...))
		if err != nil || !slices.Equal(got, want) || c.end < c.synced || c.end > int64(len(data)) {
			t.Fatalf("got %q, %v; want %q, from a file that ends at %d", got, err, want, c.end)
		}
	})
}
