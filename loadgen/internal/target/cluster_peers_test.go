//go:build linux && peers

package target

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/spec"
)

// checkFirstRejoins kills a cluster's first node, and starts it again. works must pass with the nodes that run.
func checkFirstRejoins(t *testing.T, b Broker, works func(what string, nodes ...Node)) {
	t.Helper()
	interruptAll(t, spec.Kill, b.Nodes[0])
	works("without node 1", b.Nodes[1:]...)
	resumeAll(t, b.Nodes[0])
	works("after node 1 was killed", b.Nodes...)
}

// checkRestarts does that, and then the same to all nodes at once.
func checkRestarts(t *testing.T, b Broker, works func(what string, nodes ...Node)) {
	t.Helper()
	checkFirstRejoins(t, b, works)
	interruptAll(t, spec.Kill, b.Nodes...)
	resumeAll(t, b.Nodes...)
	works("after all were killed", b.Nodes...)
	for _, n := range b.Nodes {
		if err := n.Err(); err != nil {
			t.Error(err)
		}
	}
}

func TestPeersNATSNodesRejoin(t *testing.T) {
	testenv.Program(t, "nats-server")
	b := startCluster(t, threeNodes("nats"))
	passesMessages(t, "at the start", b.Nodes...)
	checkRestarts(t, b, func(what string, nodes ...Node) { passesMessages(t, what, nodes...) })
}

// rabbitmqctl asks the node that has that environment.
func rabbitmqctl[T any](t *testing.T, env []string, args ...string) (answer T, err error) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "/usr/lib/rabbitmq/bin/rabbitmqctl"), append(args, "--formatter", "json")...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "LANG=C.UTF-8"}
	for _, entry := range env {
		if name, _, _ := strings.Cut(entry, "="); slices.Contains([]string{"HOME", "ERL_EPMD_PORT", "ERL_AFLAGS", "RABBITMQ_NODENAME"}, name) {
			cmd.Env = append(cmd.Env, entry)
		}
	}
	out, err := cmd.Output()
	if err != nil {
		return answer, fmt.Errorf("rabbitmqctl: %w: %s", err, out)
	}
	return answer, json.Unmarshal(out, &answer)
}

func checkRunningNodes(t *testing.T, env []string, want int) error {
	t.Helper()
	status, err := rabbitmqctl[struct {
		Members []string `json:"disk_nodes"`
		Running []string `json:"running_nodes"`
	}](t, env, "cluster_status")
	if err == nil && (len(status.Members) != 3 || len(status.Running) != want) {
		err = fmt.Errorf("the cluster has %+v", status)
	}
	return err
}

// sendToQuorumQueue publishes one message through a node, and waits for its confirmation.
func sendToQuorumQueue(t *testing.T, n Node) error {
	t.Helper()
	conn, err := amqp091.Dial(n.URL().String())
	if err != nil {
		return err
	}
	defer conn.Close()
	ch, err := conn.Channel()
	if err != nil {
		return err
	}
	if _, err := ch.QueueDeclare("q", true, false, false, false, amqp091.Table{"x-queue-type": "quorum"}); err != nil {
		return err
	}
	if err := ch.Confirm(false); err != nil {
		return err
	}
	confirmation, err := ch.PublishWithDeferredConfirm("", "q", false, false, amqp091.Publishing{DeliveryMode: amqp091.Persistent})
	if err == nil && !confirmation.Wait() {
		err = errors.New("the message was not confirmed")
	}
	return err
}

func TestPeersRabbitMQNodesJoinAndRejoin(t *testing.T) {
	testenv.Program(t, "rabbitmq-server")
	o := threeNodes("rabbitmq")
	o.AMQP = true
	b := startCluster(t, o)
	// There is no retry here: the cluster must be whole as soon as it has started.
	if err := sendToQuorumQueue(t, b.Nodes[0]); err != nil {
		t.Fatal(err)
	}
	env := procFile(t, b, "environ")[2]
	queues, err := rabbitmqctl[[]struct{ Members []string }](t, env, "list_queues", "members")
	if err := errors.Join(err, checkRunningNodes(t, env, 3)); err != nil || len(queues) != 1 || len(queues[0].Members) != 3 {
		t.Fatalf("the queues are %+v: %v", queues, err)
	}
	checkRestarts(t, b, func(what string, nodes ...Node) {
		for _, n := range nodes {
			retry(t, what, func() error { return sendToQuorumQueue(t, n) })
		}
		retry(t, what, func() error { return checkRunningNodes(t, env, len(nodes)) })
	})
}

func TestPeersRabbitMQClusterOverMQTT(t *testing.T) {
	testenv.Program(t, "rabbitmq-server")
	b := startCluster(t, threeNodes("rabbitmq"))
	if err := passMessage(t, b.Nodes[0], b.Nodes[2], func() {}); err != nil {
		t.Fatal(err)
	}
	// They are not all restarted at once, after which the plugin of version 3.10 can wait 100 s for its peers.
	checkFirstRejoins(t, b, func(what string, nodes ...Node) { passesMessages(t, what, nodes...) })
}

func TestPeersRabbitMQListensForMQTTOnLoopbackOnly(t *testing.T) {
	testenv.Program(t, "rabbitmq-server")
	throwaway, err := NewThrowaway()
	if err != nil {
		t.Fatal(err)
	}
	for _, transport := range []spec.Transport{"tcp", "tls", "ws", "wss"} {
		t.Run(string(transport), func(t *testing.T) {
			b := start(t, open(t, options("rabbitmq", spec.Setup{Transport: transport, Throwaway: throwaway})))
			listening(t, b)
			checkPeerRuns(t, b)
		})
	}
}
