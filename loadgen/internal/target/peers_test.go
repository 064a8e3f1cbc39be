//go:build linux

package target

import (
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	psnet "github.com/shirou/gopsutil/v3/net"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/stub"
)

func listening(t testing.TB, b single) {
	t.Helper()
	// The pause is the interval between attempts to connect.
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		conn, err := net.Dial("tcp", b.URL().Host)
		if err == nil {
			conn.Close()
			return
		}
		if b.Err() != nil || time.Now().After(deadline) {
			t.Fatalf("it does not listen: %v\n%s", b.Err(), LastLines(b.Log()))
		}
	}
}

// checkPeerRuns requires a peer to be recorded, to listen on loopback only, and to leave no process when stopped.
func checkPeerRuns(t *testing.T, b single) {
	t.Helper()
	if d := b.description; !regexp.MustCompile(`\d\.\d+\.\d`).MatchString(d.Version) || !strings.Contains(d.Config, "{port}") {
		t.Errorf("described as %+v", d)
	}
	if usage := stub.Read(t, meterOf(t, b)); usage.CPU.TotalS == 0 || *usage.MemoryBytes == 0 || usage.Network != nil {
		t.Errorf("it reads %+v", usage)
	}
	tree := b.Node.(*node).supervisor.current.(processInstance).Tree()
	members := proc.Tree(tree.Root)
	maps.Copy(members, proc.ReadAll(tree.Group.Members()))
	listeners := 0
	for id := range members {
		sockets, _ := psnet.ConnectionsPid("tcp", int32(id.PID))
		for _, socket := range sockets {
			if socket.Status != "LISTEN" {
				continue
			}
			if listeners++; !net.ParseIP(socket.Laddr.IP).IsLoopback() {
				t.Errorf("it listens on %v", socket.Laddr)
			}
		}
	}
	if err := b.Stop(); err != nil || listeners == 0 {
		t.Errorf("it had %d listeners, and stopped with %v", listeners, err)
	}
	for id := range members {
		if !id.Gone() {
			t.Errorf("process %d is left", id.PID)
		}
	}
}

func publish(t *testing.T, b single, args ...string) error {
	t.Helper()
	args = append(args, "-h", b.URL().Hostname(), "-p", b.URL().Port(), "-t", "a", "-m", "b", "-q", "1")
	if out, err := exec.CommandContext(t.Context(), testenv.Program(t, "mosquitto_pub"), args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	return nil
}

func TestMQTTPeers(t *testing.T) {
	t.Parallel()
	for name, program := range map[string]string{"mosquitto": "mosquitto", "nats": "nats-server"} {
		t.Run(name, func(t *testing.T) {
			testenv.Program(t, program)
			b := start(t, open(t, options(name, spec.Setup{})))
			listening(t, b)
			if err := publish(t, b); err != nil {
				t.Error(err)
			}
			checkPeerRuns(t, b)
		})
	}
}

func TestMosquittoReadsOurPasswordFileAndAUsersConfiguration(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "mosquitto")
	passwords := write(t, "passwords", string(login{"ann", "sesame"}.passwordFile()))
	config := write(t, "own.conf", "\ufeffuser root\r\nlistener {port} 127.0.0.1\r\npassword_file "+passwords+"\r\n")
	b := start(t, open(t, options("mosquitto", spec.Setup{Config: config})))
	listening(t, b)
	if right, wrong := publish(t, b, "-u", "ann", "-P", "sesame"), publish(t, b, "-u", "ann", "-P", "other"); right != nil || wrong == nil {
		t.Errorf("the right password gave %v, and a wrong one %v", right, wrong)
	}
}

// It replaces the places to look for RabbitMQ, so it is not parallel.
func TestMQTT5IsRefusedForAnOldRabbitMQ(t *testing.T) {
	defer func(paths []string) { rabbitmq.paths = paths }(rabbitmq.paths)
	for version, refused := range map[string]bool{"3.9.29": true, "3.12.14": true, "3.13.0": false, "4.1.0": false, "unknown": false} {
		path := write(t, "rabbitmq-server-"+version, "")
		if err := os.Chmod(path, 0o700); err != nil {
			t.Fatal(err)
		}
		rabbitmq.paths = []string{path}
		if err := CheckMQTT5(options("rabbitmq", spec.Setup{}).Broker); (err != nil) != refused {
			t.Errorf("%s: %v", version, err)
		}
	}
}

func TestAMissingPeerSaysHowToInstallIt(t *testing.T) {
	missing := nats
	missing.paths = []string{filepath.Join(os.TempDir(), "no such program")}
	_, err := missing.open(t.Context(), options("nats", spec.Setup{}))
	mustSay(t, err, `nats is not installed; install it with "sudo apt install nats-server"`)
}
