package sample

import (
	"os"
	"testing"

	"mqlab/loadgen/internal/host/proc"
)

func TestAListingThatMissesAForkIsNotTheBrokersEnd(t *testing.T) {
	listings := 0
	m := &treeMeter{list: func() map[proc.ID]proc.Process {
		if listings++; listings == 1 {
			return nil
		}
		return proc.ReadAll([]int{os.Getpid()})
	}}
	if usage, err := m.Read(); err != nil || *usage.MemoryBytes == 0 {
		t.Errorf("the reading is %+v, %v", usage, err)
	}
}
