package cpuprofile

import (
	"bytes"
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"github.com/google/pprof/profile"

	"mqlab/internal/atomicfile"
)

const (
	roundLabel = "round"
	// settings is the comment that holds the fields of a Profile for which pprof's format has no place.
	settings = "mqlab: deliveries=%d whole_repetition=%t user_only=%t cut_off_ns=%d"
	// differenceComment marks a file of Difference.
	differenceComment = "mqlab: the head less the base"
)

// Write saves the profile in the result folder dir, atomically.
func (p *Profile) Write(dir string) error {
	cpu := &profile.ValueType{Type: "cpu", Unit: "nanoseconds"}
	b := newBuilder(&profile.ValueType{Type: "samples", Unit: "count"}, cpu)
	b.PeriodType, b.Period = cpu, int64(p.Period)
	b.Comments = []string{fmt.Sprintf(settings, p.Deliveries, p.WholeRepetition, p.UserOnly, int64(p.CutOff))}
	for _, s := range p.Stacks {
		b.add(s.Frames, s.Count, s.Count*int64(p.Period)).NumLabel = map[string][]int64{roundLabel: {int64(s.Round)}}
	}
	path := filepath.Join(dir, File)
	if err := atomicfile.Write(path, b.encode()); err != nil {
		return fmt.Errorf("saving %s: %w", path, err)
	}
	return nil
}

// Difference returns a pprof file of head minus base, like the one that pprof's option -diff_base makes.
// Each side is scaled so that its samples add up to its total, in nanoseconds. sampleType says what the totals are.
func Difference(base, head *Profile, baseTotal, headTotal float64, sampleType string) []byte {
	b := newBuilder(&profile.ValueType{Type: sampleType, Unit: "nanoseconds"})
	b.Comments = []string{differenceComment}
	add := func(p *Profile, total float64, labels map[string][]string) {
		each := total / float64(p.Samples())
		for _, s := range p.Stacks {
			b.add(s.Frames, int64(math.Round(each*float64(s.Count)))).Label = labels
		}
	}
	add(base, -baseTotal, map[string][]string{"pprof::base": {"true"}}) // pprof gives percentages of the samples with this label
	add(head, headTotal, nil)
	return b.encode()
}

// builder makes a pprof profile with one location for each frame.
type builder struct {
	*profile.Profile
	mappings  map[string]*profile.Mapping
	locations map[Frame]*profile.Location
}

func newBuilder(types ...*profile.ValueType) *builder {
	return &builder{&profile.Profile{SampleType: types}, map[string]*profile.Mapping{}, map[Frame]*profile.Location{}}
}

func (b *builder) add(frames []Frame, values ...int64) *profile.Sample {
	s := &profile.Sample{Value: values}
	for _, f := range frames {
		s.Location = append(s.Location, b.location(f))
	}
	b.Sample = append(b.Sample, s)
	return s
}

func (b *builder) location(f Frame) *profile.Location {
	if b.mappings[f.File] == nil {
		// HasFunctions keeps pprof from looking for the file.
		b.mappings[f.File] = &profile.Mapping{ID: uint64(len(b.Mapping) + 1), File: f.File, HasFunctions: true}
		b.Mapping = append(b.Mapping, b.mappings[f.File])
	}
	if b.locations[f] == nil {
		id := uint64(len(b.Location) + 1)
		function := &profile.Function{ID: id, Name: f.Function}
		b.locations[f] = &profile.Location{ID: id, Mapping: b.mappings[f.File], Line: []profile.Line{{Function: function}}}
		b.Function, b.Location = append(b.Function, function), append(b.Location, b.locations[f])
	}
	return b.locations[f]
}

func (b *builder) encode() []byte {
	// pprof takes the first mapping for the program.
	if i := slices.IndexFunc(b.Mapping, func(m *profile.Mapping) bool { return isProgram(m.File) }); i > 0 {
		b.Mapping[0], b.Mapping[i] = b.Mapping[i], b.Mapping[0]
	}
	var file bytes.Buffer
	_ = b.Write(&file) // writing to a buffer cannot fail
	return file.Bytes()
}
