package cpuprofile

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/google/pprof/profile"
)

const (
	// maxBytes limits the file once it is decompressed. It allows for about 200,000 different stacks.
	maxBytes = 16 << 20
	// These limits are far above what mqlab writes, and keep sums and tables within bounds.
	maxRound = 100
	maxCount = 1 << 32
	maxDepth = 1024
)

var errForeign = errors.New("it is not the profile of an mqlab result")

// Read loads the profile of the result folder dir. If there is none, the error is an fs.ErrNotExist.
// A profile that it returns has at least one stack.
func Read(dir string) (*Profile, error) {
	path := filepath.Join(dir, File)
	p, err := read(path)
	if err != nil {
		return nil, fmt.Errorf("%s cannot be read: %w", path, err)
	}
	return p, nil
}

// IsDifference reports whether Difference made the file.
func IsDifference(path string) bool {
	data, err := decompress(path)
	return err == nil && bytes.Contains(data, []byte(differenceComment))
}

func read(path string) (*Profile, error) {
	data, err := decompress(path)
	if err != nil {
		return nil, err
	}
	parsed, err := profile.ParseUncompressed(data)
	if err == nil {
		err = parsed.CheckValid()
	}
	if err != nil {
		return nil, fmt.Errorf("it is damaged: %w", err)
	}
	p := &Profile{Period: time.Duration(parsed.Period)}
	if len(parsed.Sample) == 0 || len(parsed.SampleType) == 0 || !slices.ContainsFunc(parsed.Comments, func(comment string) bool {
		_, err := fmt.Sscanf(comment, settings, &p.Deliveries, &p.WholeRepetition, &p.UserOnly, &p.CutOff)
		return err == nil
	}) {
		return nil, errForeign
	}
	for _, sample := range parsed.Sample {
		s, ok := stackOf(sample)
		if !ok {
			return nil, errForeign
		}
		p.Stacks = append(p.Stacks, s)
	}
	return p, nil
}

func decompress(path string) ([]byte, error) {
	if info, err := os.Stat(path); err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() {
		return nil, errors.New("it is not a plain file")
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var data []byte
	unzipped, err := gzip.NewReader(file)
	if err == nil {
		data, err = io.ReadAll(io.LimitReader(unzipped, maxBytes+1))
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("it is damaged: %w", err)
	case len(data) > maxBytes:
		return nil, fmt.Errorf("it holds more than %d MiB", maxBytes>>20)
	}
	return data, nil
}

func stackOf(sample *profile.Sample) (Stack, bool) {
	round, count, depth := sample.NumLabel[roundLabel], sample.Value[0], len(sample.Location)
	if len(round) != 1 || round[0] < 1 || round[0] > maxRound || count < 1 || count > maxCount || depth < 1 || depth > maxDepth {
		return Stack{}, false
	}
	s := Stack{Round: int(round[0]), Count: count, Frames: make([]Frame, depth)}
	for i, l := range sample.Location {
		if len(l.Line) != 1 || l.Mapping == nil {
			return Stack{}, false
		}
		s.Frames[i] = Frame{l.Line[0].Function.Name, l.Mapping.File}
	}
	return s, true
}
