package swarm

import (
	"fmt"
	"strings"
	"testing"

	"github.com/moby/moby/api/types/swarm"
)

func TestFaultsPutTheBrokerOnTheManagersOwnNode(t *testing.T) {
	node := func(id, role string) (n swarm.Node) {
		n.ID, n.Spec.Labels = id, map[string]string{"mqlab.role": role}
		return n
	}
	for _, c := range []struct {
		nodes  []swarm.Node
		faults bool
		want   string
	}{
		{[]swarm.Node{node("own", ""), node("other", "")}, false, "[] <nil>"},
		{[]swarm.Node{node("own", ""), node("other", "broker")}, false, "[node.labels.mqlab.role==broker] <nil>"},
		{[]swarm.Node{node("own", ""), node("other", "")}, true, "[node.id==own] <nil>"},
		{[]swarm.Node{node("own", "broker"), node("other", "broker")}, true, "[node.id==own] <nil>"},
		{[]swarm.Node{node("own", ""), node("other", "broker")}, true, "the label mqlab.role=broker is on another"},
		{[]swarm.Node{node("other", "")}, true, "that node takes no work"},
	} {
		constraints, err := brokerConstraints(c.nodes, "own", c.faults)
		if got := fmt.Sprint(constraints, err); !strings.Contains(got, c.want) {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}
