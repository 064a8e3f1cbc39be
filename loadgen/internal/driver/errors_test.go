package driver

import (
	"errors"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
)

// Linux answers EINVAL to such a connect. Waiting for the broker would not help, so the error must be final.
func TestALoopbackSourceAddressForAnotherHostIsExplained(t *testing.T) {
	source, remote := netip.MustParseAddr("127.0.0.2"), netip.MustParseAddrPort("192.0.2.1:1883")
	err := dialer(t, "mqtt://127.0.0.1").explainConnect(source, remote, os.NewSyscallError("connect", syscall.EINVAL))
	if !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "--source-address 127.0.0.2 is a loopback address") {
		t.Errorf("got %v", err)
	}
}
