package crew

import (
	"bufio"
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"mqlab/internal/testenv"
	"mqlab/internal/wait"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/generator"
	"mqlab/loadgen/internal/swarm/control"
	"mqlab/loadgen/internal/workload"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// hired is a crew of three workers in this process, over real TLS.
type hired struct {
	*Crew
	kill  []context.CancelFunc
	ended []chan error
}

// hire lets a test change each agent and its access before it dials.
func hire(t *testing.T, patience time.Duration, change func(*control.Agent, *Access)) hired {
	t.Helper()
	hub, err := control.Listen("127.0.0.1:0", patience)
	must(t, err)
	var h hired
	var running sync.WaitGroup
	t.Cleanup(func() {
		hub.Close()
		running.Wait()
	})
	var peers []*control.Peer
	for slot := range 3 {
		agent := control.Agent{Identity: control.Identity{Role: "worker", Slot: slot, Node: "here"}, Ticket: hub.Ticket(), Patience: patience, Clock: control.Steady}
		access := Access{Passwords: []string{""}}
		if change != nil {
			change(&agent, &access)
		}
		ctx, kill := context.WithCancel(t.Context())
		ended := make(chan error, 1)
		running.Go(func() { ended <- Work(ctx, agent, access) })
		h.kill, h.ended, peers = append(h.kill, kill), append(h.ended, ended), append(peers, <-hub.Arrivals())
	}
	h.Crew, err = New(t.Context(), hub, peers, Access{Passwords: []string{""}})
	must(t, err)
	return h
}

// jobOf makes a job of a scenario, against a broker at an address.
func jobOf(t testing.TB, address, scenario string) generator.Job {
	t.Helper()
	study, err := workload.Parse("test.yaml", []byte("protocol: mqtt-5\ndriver: native\nduration: 200ms\ndrain: 20s\n"+scenario))
	must(t, err)
	return generator.Job{Load: &study.Cases()[0].Load, Token: "test", Endpoint: driver.Endpoint{URL: &url.URL{Scheme: "mqtt", Host: address}}}
}

func connected(t *testing.T, engine generator.Engine, job generator.Job) generator.Wave {
	t.Helper()
	w, err := engine.Begin(t.Context(), job)
	must(t, err)
	t.Cleanup(w.Close)
	must(t, w.Connect(t.Context()))
	return w
}

// finish takes a connected wave to its end. It drains until only so many messages are missing.
func finish(t *testing.T, engine generator.Engine, w generator.Wave, lost int64) generator.Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	must(t, w.Publish(ctx, time.Now().Add(engine.Lead())))
	must(t, wait.For(ctx, func() bool {
		missing, err := w.Missing(ctx)
		must(t, err)
		return missing <= lost && w.Progress().Unacked == 0
	}))
	must(t, w.Disconnect(ctx))
	result, err := w.Settle(ctx)
	must(t, err)
	return result
}

// relay stands before an address. It passes on what is sent there with forth, and what comes from there with back.
func relay(t *testing.T, address string, forth, back func(to, from net.Conn)) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", address)
			if err != nil {
				near.Close()
				continue
			}
			context.AfterFunc(t.Context(), func() { near.Close(); far.Close() })
			go forth(far, near)
			go back(near, far)
		}
	}()
	return listener.Addr().String()
}

func unchanged(to, from net.Conn) {
	_, _ = io.Copy(to, from)
	to.Close()
}

// inPieces passes on what comes, with a pause before each piece.
func inPieces(pause func()) func(to, from net.Conn) {
	return func(to, from net.Conn) {
		defer to.Close()
		for b := make([]byte, 1<<16); ; {
			n, err := from.Read(b)
			if err != nil {
				return
			}
			pause()
			_, _ = to.Write(b[:n])
		}
	}
}

// copies passes on each delivery of 16 bytes as often as a function of its number says.
func copies(count func(seq byte) int) func(to, from net.Conn) {
	return func(to, from net.Conn) {
		defer to.Close()
		for in := bufio.NewReader(from); ; {
			kind, _ := in.ReadByte()
			length, err := binary.ReadUvarint(in)
			body := make([]byte, length)
			if _, short := io.ReadFull(in, body); err != nil || short != nil {
				return
			}
			n := 1
			if kind>>4 == 3 {
				n = count(body[len(body)-9])
			}
			for range n {
				_, _ = to.Write(append(binary.AppendUvarint([]byte{kind}, length), body...))
			}
		}
	}
}

func mosquitto(t *testing.T) string {
	return strings.TrimPrefix(testenv.StartMosquitto(t, testenv.MosquittoOptions{}).Plain, "mqtt://")
}
