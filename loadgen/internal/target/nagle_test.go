//go:build linux

package target

import (
	"net"
	"testing"

	psnet "github.com/shirou/gopsutil/v3/net"
	"golang.org/x/sys/unix"

	"mqlab/internal/testenv"
	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/spec"
)

// hasNoDelay connects a client, and reads TCP_NODELAY from the broker's own socket for it.
func hasNoDelay(t *testing.T, b single) bool {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	conn, err := net.Dial("tcp", b.URL().Host)
	check(err)
	defer conn.Close()
	_, err = conn.Write((&mqtt.Connect{Version: mqtt.V311, CleanStart: true, ClientID: "a"}).Append(nil))
	check(err)
	_, err = conn.Read(make([]byte, 4))
	check(err)
	for _, pid := range meterOf(t, b).Processes() {
		sockets, _ := psnet.ConnectionsPid("tcp", int32(pid))
		for _, socket := range sockets {
			if int(socket.Raddr.Port) != conn.LocalAddr().(*net.TCPAddr).Port {
				continue
			}
			process, err := unix.PidfdOpen(pid, 0)
			check(err)
			defer unix.Close(process)
			fd, err := unix.PidfdGetfd(process, int(socket.Fd), 0)
			if err != nil {
				t.Skipf("the broker's socket cannot be read: %v", err)
			}
			defer unix.Close(fd)
			value, err := unix.GetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY)
			check(err)
			return value != 0
		}
	}
	t.Fatal("the broker has no socket for the client")
	return false
}

func TestOnlyMosquittoNagleHasNaglesAlgorithmOn(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "mosquitto")
	own := write(t, "own.conf", "user root\nlistener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true")
	for _, setup := range []spec.Setup{{Durable: true}, {Config: own}} { // with these it does not change its user
		for name, want := range map[string]bool{"mosquitto": true, "mosquitto-nagle": false} {
			b := start(t, open(t, options(name, setup)))
			if listening(t, b); hasNoDelay(t, b) != want {
				t.Errorf("TCP_NODELAY is not %v for %s with:\n%s", want, name, b.description.Config)
			}
		}
	}
}
