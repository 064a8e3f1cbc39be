package record

import (
	"encoding/json"
	"fmt"
	"path/filepath"

	"mqlab/internal/atomicfile"
)

const (
	experimentFile = "experiment.json"
	scenarioFile   = "scenario.yaml"
	indexFile      = "index.json"
	repetitionsDir = "repetitions"
)

// Write saves e and its resolved scenario in the result folder dir. Like all writes here, it is atomic.
func (e Experiment) Write(dir string, scenario []byte) error {
	if err := write(filepath.Join(dir, scenarioFile), scenario); err != nil {
		return err
	}
	e.Format = Format
	return writeJSON(filepath.Join(dir, experimentFile), e, true)
}

// Write saves r in the result folder dir.
func (r Repetition) Write(dir string) error {
	r.Format = Format
	return writeJSON(filepath.Join(dir, repetitionsDir, repetitionFile(r.Round)), r, false)
}

// Write saves x in dir.
func (x Index) Write(dir string) error {
	x.Format = Format
	return writeJSON(filepath.Join(dir, indexFile), x, true)
}

func repetitionFile(round int) string { return fmt.Sprintf("%04d.json", round) }

type document interface {
	Experiment | Repetition | Index
}

func writeJSON[D document](path string, doc D, indent bool) error {
	data, err := json.Marshal(doc)
	if indent {
		data, err = json.MarshalIndent(doc, "", "  ")
	}
	if err != nil {
		return fmt.Errorf("encoding %s: %w", path, err)
	}
	return write(path, append(data, '\n'))
}

func write(path string, data []byte) error {
	if err := atomicfile.Write(path, data); err != nil {
		return fmt.Errorf("saving %s: %w", path, err)
	}
	return nil
}
