package control

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"mqlab/loadgen/internal/driver"
)

type Echo struct{}

func (*Echo) Refuse(text string, _ *None) error {
	return EncodeError(fmt.Errorf("%w %s", driver.ErrRefused, text))
}

const refuse Method[string, None] = "Echo.Refuse"

func listen(t *testing.T) *Hub {
	t.Helper()
	hub, err := Listen("127.0.0.1:0", Timeout)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(hub.Close)
	return hub
}

func serve(ctx context.Context, credentials Credentials, timeout time.Duration) error {
	agent := Agent{Identity: Identity{Role: "worker", Node: "here"}, Credentials: credentials, Timeout: timeout, Clock: UnixNanos}
	return Serve(ctx, agent, func(context.Context) *Echo { return &Echo{} })
}

func TestOnlyThisExperimentsAgentsConnect(t *testing.T) {
	hub, other := listen(t), listen(t)
	outsider, wrongCoordinator := hub.Credentials(), hub.Credentials()
	outsider.Key = other.Credentials().Key
	wrongCoordinator.Coordinator = other.Credentials().Key.Public().(ed25519.PublicKey)
	_ = serve(t.Context(), outsider, Timeout) // it returns, which an accepted agent would not
	if err := serve(t.Context(), wrongCoordinator, Timeout); err == nil || !strings.Contains(err.Error(), "not part of this experiment") {
		t.Errorf("an agent took another coordinator for its own: %v", err)
	}
	select {
	case p := <-hub.Connected():
		t.Fatalf("%v was accepted", p)
	default:
	}

	ended := make(chan error, 1)
	go func() { ended <- serve(t.Context(), hub.Credentials(), Timeout) }()
	_, err := refuse.Each(t.Context(), []*Peer{<-hub.Connected()}, func(int) string { return "a|b" })
	if !errors.Is(err, driver.ErrRefused) || errors.Is(err, driver.ErrBusy) || err.Error() != "worker-0@here: the broker refused a|b" {
		t.Errorf("an agent's error came as %v", err)
	}
	if err := hub.Verify(t.Context()); err != nil {
		t.Errorf("unknown clients or an error ended the experiment: %v", err)
	}
	hub.Close()
	if err := <-ended; err != nil {
		t.Errorf("the agent ended with %v", err)
	}
}

func TestAgentGivesUpOnSilence(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	credentials := listen(t).Credentials()
	credentials.Address = silent.Addr().String()
	if err := serve(t.Context(), credentials, 50*time.Millisecond); err == nil {
		t.Error("it reported nothing")
	}
}
