package record

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestMergedQuantilesAreThoseOfAllValues(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var merged Histogram
	var values []int64
	for range 100 {
		v := random.Int64N(80) - 10
		values = append(values, v)
		merged.Add(Histogram{Buckets: [][2]int64{{v, 1}}, MinNs: v, MaxNs: v})
	}
	slices.Sort(values)
	for percent := 1; percent <= 100; percent++ {
		if got, _ := merged.Quantile(float64(percent) / 100); got != values[percent-1] {
			t.Errorf("p%d is %d, want %d", percent, got, values[percent-1])
		}
	}
	if _, ok := (Histogram{}).Quantile(0.5); ok {
		t.Error("an empty histogram has a median")
	}
}

func writeFolder(t *testing.T) (string, Repetition) {
	t.Helper()
	dir := t.TempDir()
	rep := Repetition{Format: Format, Round: 2, Samples: []Sample{{}, {AtS: 1, Phase: Publish, Broker: Usage{CPU: &CPU{TotalS: 0.5}}}}}
	for _, err := range []error{
		Index{Parts: []string{"a"}}.Write(dir),
		Experiment{ID: "id", Broker: Broker{Kind: Process}}.Write(filepath.Join(dir, "a"), nil),
		rep.Write(filepath.Join(dir, "a")),
		os.WriteFile(filepath.Join(dir, "a", repetitionsDir, ".partial-1"), []byte("{"), 0o644),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	return dir, rep
}

func TestWhatIsWrittenIsRead(t *testing.T) {
	dir, rep := writeFolder(t)
	results, index, err := Read(dir)
	if err != nil || index == nil || len(results) != 1 || !reflect.DeepEqual(results[0].Repetitions, []Repetition{rep}) {
		t.Errorf("read %+v, %+v, %v", results, index, err)
	}
}

func TestErrorForDamagedFolderNamesTheCause(t *testing.T) {
	const rep = "a/repetitions/0002.json"
	for _, c := range []struct{ file, text, want string }{
		{rep, `{"format":1,"round":2,"samp`, "0002.json is truncated"},
		{rep, ``, "0002.json is truncated"},
		{rep, ``, "remove it"},
		{rep, `{}`, "names no format; remove it"},
		{rep, `{"format":1,"round":2,"samples":[{},{"at_s":1}]}`, "no message counts; remove it"},
		{rep, `{"format":1,"round":2,"samples":[{},{"at_s":1}],"counts":{"due":0,"published":null}}`, `lack "published"`},
		{rep, `{"format":1,"round":2}`, "no samples"},
		{rep, `{"format":1,"round":1}`, "holds round 1"},
		{rep, `{"format":1,"round":2,"samples":[{},{}]}`, "samples are out of order"},
		{rep, `{"format":1,"round":2,"samples":[{"nodes":[{},{}]},{"at_s":1}]}`, "different numbers of nodes"},
		{rep, `{"format":1,"round":2,"samples":[{},{"at_s":1}],"counts":{"lost":1}}`, "do not add up"},
		{rep, `{"format":1,"round":2,"samples":[{},{"at_s":1}],"latency":{"buckets":[[1,-1]]}}`, "histogram"},
		{"a/experiment.json", `{"format":2,"id":[]}`, "format 2"},
		{"a/experiment.json", `{"name":"x"}`, "not written by mqlab"},
		{"a/experiment.json", `{"format":1}`, "not written by mqlab"},
		{"index.json", `{"format":1,"parts":["../x"]}`, "outside its folder"},
		{"index.json", `{"format":1,"parts":["b"]}`, "not an mqlab result folder"},
	} {
		dir, _ := writeFolder(t)
		if err := os.WriteFile(filepath.Join(dir, c.file), []byte(c.text), 0o644); err != nil {
			t.Fatal(err)
		}
		if _, _, err := Read(dir); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s as %s: %v, want %q", c.file, c.text, err, c.want)
		}
	}
}
