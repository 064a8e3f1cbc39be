package local

import (
	"errors"
	"strings"
	"testing"

	"mqlab/loadgen/internal/driver"
)

func TestPortsAreCountedForEachSourceAddress(t *testing.T) {
	const ports = "32768\t60999\n"
	if err := errors.Join(checkPorts(28232, 1, ports), checkPorts(100_000, 4, ports)); err != nil {
		t.Error(err)
	}
	err := checkPorts(100_000, 3, ports)
	if !errors.Is(err, driver.ErrExhausted) || !strings.Contains(err.Error(), "give 4 addresses with --source-address") {
		t.Error(err)
	}
}
