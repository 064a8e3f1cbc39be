package driver

import (
	"net"
	"os"
	"runtime"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func listen(t *testing.T) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { l.Close() })
	return "mqtt://" + l.Addr().String()
}

func TestSourceAddressesAreUsedRoundRobin(t *testing.T) {
	d := dialer(t, listen(t), "127.0.0.2", "127.0.0.3", "127.0.0.2")
	var got []string
	for range 4 {
		stream, err := d.Dial(t.Context())
		check(t, err)
		got = append(got, stream.LocalAddr().(*net.TCPAddr).IP.String())
	}
	if want := []string{"127.0.0.2", "127.0.0.3", "127.0.0.2", "127.0.0.3"}; !slices.Equal(got, want) {
		t.Errorf("dialled from %v, want %v", got, want)
	}
}

func TestOpenFilesRunOut(t *testing.T) {
	d := dialer(t, listen(t))
	var limit syscall.Rlimit
	check(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 0, Max: limit.Max}))
	_, err := d.Dial(t.Context())
	check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit))
	wantError(t, err, ErrExhausted, "ulimit -n")
}

func TestLocalPortsRunOut(t *testing.T) {
	const ports = 10
	// The thread gets its own network namespace. It stays locked, so it ends with the test.
	runtime.LockOSThread()
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		t.Log("without a network namespace, only the wording is checked:", err)
		wantError(t, Exhausted(os.NewSyscallError("connect", unix.EADDRNOTAVAIL)), ErrExhausted, "--source-address")
		return
	}
	control, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	check(t, err)
	defer unix.Close(control)
	loopback, err := unix.NewIfreq("lo")
	check(t, err)
	loopback.SetUint16(unix.IFF_UP)
	check(t, unix.IoctlIfreq(control, unix.SIOCSIFFLAGS, loopback))
	address := listen(t)
	check(t, os.WriteFile("/proc/sys/net/ipv4/ip_local_port_range", []byte("20000 20009"), 0))

	for _, sources := range [][]string{nil, {"127.0.0.2", "127.0.0.3", "127.0.0.4"}} {
		d, open, want := dialer(t, address, sources...), 0, ports*max(1, len(sources))
		for ; open <= want; open++ {
			if _, err = d.Dial(t.Context()); err != nil {
				break
			}
		}
		if wantError(t, err, ErrExhausted, "--source-address"); open != want {
			t.Errorf("%d connections from %v, want %d", open, sources, want)
		}
	}

	if os.WriteFile("/proc/sys/net/ipv6/conf/lo/disable_ipv6", []byte("1"), 0) == nil {
		_, err = dialer(t, "mqtt://[::1]").Dial(t.Context())
		wantError(t, err, ErrRefused, "IPv6 may be switched off")
	}
}
