package config

import (
	"path/filepath"
	"sync"

	"mqlab/loadgen/internal/config/csvfile"
	"mqlab/loadgen/internal/spec"
)

// inputs holds the files that a scenario's loads name. Each is read once, for all the loads and for every scenario that With derives,
// since it may be large, may be a pipe, or may change during an experiment.
type inputs struct {
	tables       cache[string, *csvfile.Table]
	passwords    cache[string, string]
	payloads     cache[string, string]
	certificates cache[[2]string, *spec.Certificate]
}

// table returns the same table for every spelling of a path, so that the groups that name one file share out its rows.
func (in *inputs) table(path string) (*csvfile.Table, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	return in.tables.get(absolute, func(string) (*csvfile.Table, error) { return csvfile.Read(path) })
}

// cache keeps what has been read without an error. It is safe for concurrent use.
type cache[K comparable, V *csvfile.Table | *spec.Certificate | string] struct {
	mu     sync.Mutex
	values map[K]V
}

func (c *cache[K, V]) get(key K, read func(K) (V, error)) (V, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	value, known := c.values[key]
	if known {
		return value, nil
	}
	value, err := read(key)
	if err != nil {
		return value, err
	}
	if c.values == nil {
		c.values = map[K]V{}
	}
	c.values[key] = value
	return value, nil
}
