package testenv

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// RabbitMQ starts a private node of Debian's rabbitmq-server that lasts as long as the test, and returns its AMQP
// address and the id of its Erlang process. The node and its own epmd listen on loopback only. Starting takes several seconds.
func RabbitMQ(t testing.TB) (addr string, pid int) {
	t.Helper()
	node := StartRabbitMQ(t, "")
	return node.Addr, node.PID
}

// RabbitMQNode is a running node.
type RabbitMQNode struct {
	Addr string
	PID  int
	env  []string
}

// StartRabbitMQ is RabbitMQ with further lines for rabbitmq.conf, and with plugins.
func StartRabbitMQ(t testing.TB, settings string, plugins ...string) RabbitMQNode {
	t.Helper()
	// The script in PATH is not used, because it switches to the rabbitmq user and the system's folders.
	server, epmd := Program(t, "/usr/lib/rabbitmq/bin/rabbitmq-server"), Program(t, "epmd")
	dir, addr := t.TempDir(), FreeAddr(t)
	file := func(name, content string) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	freePort := func() string { return strings.TrimPrefix(FreeAddr(t), "127.0.0.1:") }
	epmdPort := freePort()
	env := []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "LANG=C.UTF-8", "ERL_EPMD_PORT=" + epmdPort,
		"RABBITMQ_NODENAME=test@localhost", "RABBITMQ_DIST_PORT=" + freePort(),
		"RABBITMQ_MNESIA_BASE=" + dir, "RABBITMQ_LOG_BASE=" + dir,
		"RABBITMQ_CONF_ENV_FILE=" + file("env.conf", ""),
		"RABBITMQ_CONFIG_FILE=" + file("rabbitmq.conf", "listeners.tcp.1 = "+addr+"\n"+settings),
		"RABBITMQ_ADVANCED_CONFIG_FILE=" + file("advanced.config", "[].\n"),
		"RABBITMQ_ENABLED_PLUGINS_FILE=" + file("plugins", "["+strings.Join(plugins, ",")+"].\n"),
		// Idle schedulers spin by default, which would count as RabbitMQ's CPU.
		"RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS=-noinput -start_epmd false -kernel inet_dist_use_interface {127,0,0,1} " +
			"+sbwt none +sbwtdcpu none +sbwtdio none",
		"RABBITMQ_ALLOW_INPUT=true", // This makes the script exec Erlang, so that the pid is the node's.
	}
	daemon := func(listen, program string, args ...string) int {
		cmd := exec.Command(program, args...)
		cmd.Env, cmd.Dir = env, dir
		return Serve(t, cmd, listen)
	}
	daemon("127.0.0.1:"+epmdPort, epmd, "-address", "127.0.0.1", "-port", epmdPort)
	return RabbitMQNode{Addr: addr, PID: daemon(addr, server), env: env}
}

// Control runs rabbitmqctl on the node, and returns its output.
func (n RabbitMQNode) Control(t testing.TB, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), Program(t, "/usr/lib/rabbitmq/bin/rabbitmqctl"), append([]string{"--silent"}, args...)...)
	cmd.Env = n.env
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("rabbitmqctl %v: %v\n%s", args, err, out)
	}
	return string(out)
}

// Serve starts a server, waits until it listens on addr, and returns its process id. It is killed when the test ends.
func Serve(t testing.TB, cmd *exec.Cmd, addr string) (pid int) {
	t.Helper()
	var output strings.Builder
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &output, &output, time.Second
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	running, ended := context.WithCancel(context.Background())
	go func() {
		_ = cmd.Wait() // A server ends only by failing or by being killed.
		ended()
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-running.Done()
	})
	for deadline := time.Now().Add(3 * time.Minute); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if running.Err() != nil {
			t.Fatalf("%s ended at once:\n%s", cmd.Path, output.String())
		}
		if conn, err := net.Dial("tcp", addr); err == nil {
			conn.Close()
			return cmd.Process.Pid
		}
	}
	t.Fatalf("%s never listened on %s", cmd.Path, addr)
	return 0
}
