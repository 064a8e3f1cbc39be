//go:build peers

package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mqlab/internal/testenv"
)

// node is a private Docker engine with network, mount, host name and process namespaces of its own.
// It sees nothing of the machine's engine, and no network except the one between the nodes.
type node struct {
	t             *testing.T
	name, address string
	dir, pid      string
}

// nodeScript is the first process of its namespace. It exits when its input closes, which happens when the test ends or
// is killed. The kernel then kills every other process in the namespace.
const nodeScript = `set -e
hostname "$1"
ip link set lo up
mkdir "$2/data"
for dir in /run /etc/docker /opt "$2/data"; do [ ! -d "$dir" ] || mount -t tmpfs private "$dir"; done
dockerd --host "unix://$2/docker.sock" --data-root "$2/data" --storage-driver vfs --exec-opt native.cgroupdriver=cgroupfs \
	--cgroup-parent "/$3" --iptables=false --bridge none >"$2/log" 2>&1 &
touch "$2/started"
read -r _ || true`

// startNodes starts engines on one bridge. They are in no swarm.
func startNodes(t *testing.T, count int) []*node {
	t.Helper()
	if os.Geteuid() != 0 {
		testenv.Missing(t, "root, to make namespaces")
	}
	for _, name := range []string{"docker", "dockerd", "unshare", "nsenter", "ip"} {
		testenv.Program(t, name)
	}
	var nodes []*node
	for i := range count {
		n := startNode(t, "node"+strconv.Itoa(i+1), "192.0.2."+strconv.Itoa(i+1))
		nodes = append(nodes, n)
		if i == 0 {
			n.ip("link add eth0 type bridge")
		} else {
			nodes[0].ip("link add " + n.name + " master eth0 up type veth peer name eth0 netns " + n.pid)
		}
		n.ip("address add " + n.address + "/24 dev eth0")
		n.ip("link set eth0 up")
	}
	for _, n := range nodes {
		testenv.Eventually(t, n.name+" answers; see its log", func() bool { return n.command("version").Run() == nil })
	}
	return nodes
}

func startNode(t *testing.T, name, address string) *node {
	dir, err := os.MkdirTemp("", "mqlab-node-") // A socket's path must be short.
	if err != nil {
		t.Fatal(err)
	}
	group := "mqlab-test-" + rand.Text()[:8]
	cmd := exec.Command("unshare", "--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc", "bash", "-c", nodeScript, "-", name, dir, group)
	cmd.Env, cmd.Stderr = []string{"PATH=" + os.Getenv("PATH") + ":/usr/sbin:/sbin"}, os.Stderr
	input, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		input.Close()
		_ = cmd.Wait()
		if log, _ := os.ReadFile(filepath.Join(dir, "log")); t.Failed() {
			t.Logf("the end of %s's log:\n%s", name, log[max(0, len(log)-1000):])
		}
		_ = os.RemoveAll(dir)
		testenv.Eventually(t, "the control groups are removed", func() bool { return removeGroups(group) })
	})
	testenv.Eventually(t, name+" has its namespaces", func() bool { return exists(filepath.Join(dir, "started")) })
	return &node{t: t, name: name, address: address, dir: dir, pid: strconv.Itoa(cmd.Process.Pid)}
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// removeGroups tries to remove the control groups of that name, and reports whether there were none to remove.
func removeGroups(name string) bool {
	roots, _ := filepath.Glob("/sys/fs/cgroup/*/" + name)
	var dirs []string
	for _, root := range append(roots, "/sys/fs/cgroup/"+name) {
		_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, _ error) error {
			if entry != nil && entry.IsDir() {
				dirs = append(dirs, path)
			}
			return nil
		})
	}
	for _, dir := range slices.Backward(dirs) {
		_ = os.Remove(dir)
	}
	return len(dirs) == 0
}

// formSwarm makes the first node the manager of the others.
func formSwarm(nodes ...*node) {
	manager := nodes[0]
	manager.docker("swarm", "init", "--advertise-addr", manager.address)
	for _, n := range nodes[1:] {
		n.docker("swarm", "join", "--token", manager.docker("swarm", "join-token", "--quiet", "worker"), manager.address+":2377")
	}
	testenv.Eventually(manager.t, "the nodes are ready", func() bool {
		return strings.Count(manager.docker("node", "ls", "--format", "{{.Status}}"), "Ready") == len(nodes)
	})
}

// with returns a copy of the node that reports failures to a subtest.
func (n *node) with(t *testing.T) *node {
	own := *n
	own.t = t
	return &own
}

func (n *node) env() []string {
	return []string{"DOCKER_HOST=unix://" + n.dir + "/docker.sock", "DOCKER_CONTEXT=", "DOCKER_CONFIG=" + n.dir, "DOCKER_TLS_VERIFY=", "DOCKER_CERT_PATH="}
}

func (n *node) command(args ...string) *exec.Cmd {
	cmd := exec.Command("docker", args...)
	cmd.Env = append(os.Environ(), n.env()...)
	return cmd
}

func (n *node) output(cmd *exec.Cmd) string {
	n.t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		n.t.Fatalf("%s: %v: %v\n%s", n.name, cmd.Args, err, &stderr)
	}
	return strings.TrimSpace(string(out))
}

func (n *node) docker(args ...string) string {
	n.t.Helper()
	return n.output(n.command(args...))
}

// inside returns the arguments of nsenter that run a program on the node's network.
func (n *node) inside(args ...string) []string {
	return append([]string{"--target", n.pid, "--net"}, args...)
}

func (n *node) ip(words string) {
	n.t.Helper()
	n.output(exec.Command("nsenter", n.inside(append([]string{testenv.Program(n.t, "ip")}, strings.Fields(words)...)...)...))
}

// image makes an image of one program.
func (n *node) image(name, program string, changes ...string) {
	n.t.Helper()
	layer := filepath.Join(n.t.TempDir(), "layer.tar")
	n.output(exec.Command("tar", "--create", "--file", layer, "--directory", filepath.Dir(program), filepath.Base(program)))
	args := []string{"import", "--change", fmt.Sprintf(`ENTRYPOINT ["/%s"]`, filepath.Base(program))}
	for _, change := range changes {
		args = append(args, "--change", change)
	}
	n.docker(append(args, layer, name)...)
}

// metricsAddress is on a node's own loopback.
const metricsAddress = "127.0.0.1:9100"

// run begins a brief run with three workers on the node's swarm.
func (n *node) run(scenario string, flags ...string) *invocation {
	n.t.Helper()
	swarm := []string{program, "run", scenario, "--out", "out", "--engine", "swarm", "--workers", "3", "--metrics", metricsAddress}
	return startProgram(n.t, "nsenter", n.env(), n.inside(slices.Concat(swarm, brief, flags)...)...)
}

// dial connects from the node's network.
func (n *node) dial(_ context.Context, network, address string) (conn net.Conn, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // It is never unlocked, so the thread ends with this goroutine.
		var namespace *os.File
		if namespace, err = os.Open("/proc/" + n.pid + "/ns/net"); err != nil {
			return
		}
		defer namespace.Close()
		if err = unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET); err == nil {
			conn, err = net.DialTimeout(network, address, time.Second)
		}
	}()
	<-done
	return conn, err
}

// awaitPublishing returns when the run's live metrics show the publishing phase of a round.
func (n *node) awaitPublishing(round int) {
	n.t.Helper()
	client := http.Client{Transport: &http.Transport{DialContext: n.dial, DisableKeepAlives: true}}
	for r := 1; r <= round; r++ {
		testenv.Eventually(n.t, "the run publishes", func() bool {
			time.Sleep(50 * time.Millisecond) // This is the poll interval. Each request costs a thread and some of the run's CPU.
			response, err := client.Get("http://" + metricsAddress + "/metrics")
			if err != nil {
				return false
			}
			defer response.Body.Close()
			text, _ := io.ReadAll(response.Body)
			return strings.Contains(string(text), `phase="publish"`) && strings.Contains(string(text), fmt.Sprintln("mqlab_run_repetitions_total", r-1))
		})
	}
}

// containers lists the names of the running containers whose name holds a word.
func (n *node) containers(word string) []string {
	n.t.Helper()
	return strings.Fields(n.docker("ps", "--filter", "name="+word, "--format", "{{.Names}}"))
}

// requireClean requires that no service or secret is left, and waits until no container is left.
func (n *node) requireClean() {
	n.t.Helper()
	for _, kind := range []string{"service", "secret"} {
		if left := n.docker(kind, "ls", "--format", "{{.Name}}"); left != "" {
			n.t.Errorf("a %s is left: %s", kind, left)
		}
	}
	testenv.Eventually(n.t, "the containers are removed", func() bool { return n.docker("ps", "--all", "--quiet") == "" })
}
