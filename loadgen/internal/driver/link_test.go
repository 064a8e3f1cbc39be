package driver

import (
	"context"
	"errors"
	"io"
	"net"
	"net/url"
	"os"
	"syscall"
	"testing"
	"time"
)

// linked is a dialer on a link, and the listener that it reaches.
type linked struct {
	*Link
	dialer   *Dialer
	listener net.Listener
}

func newLinked(t *testing.T) linked {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	dialer := NewDialer(Endpoint{URL: &url.URL{Scheme: "mqtt", Host: listener.Addr().String()}})
	t.Cleanup(func() {
		dialer.Close()
		listener.Close()
	})
	return linked{&Link{MayBeCut: true}, dialer, listener}
}

func (l linked) connect(t *testing.T) (client Stream, server net.Conn) {
	client, err := l.dialer.DialOver(t.Context(), l.Link, nil)
	if err == nil {
		server, err = l.listener.Accept()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close() })
	return client, server
}

// expectSilence requires that neither a byte nor the connection's end arrives for a while.
func expectSilence(t *testing.T, who string, c net.Conn) {
	t.Helper()
	_ = c.SetReadDeadline(time.Now().Add(50 * time.Millisecond))
	if n, err := c.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("during the cut the %s has read %d bytes, with the error %v", who, n, err)
	}
	_ = c.SetReadDeadline(time.Now().Add(10 * time.Second))
}

func TestAResetReachesTheBrokerAsOneAndRefusesNewConnections(t *testing.T) {
	l := newLinked(t)
	client, server := l.connect(t)
	end := l.Reset()
	if _, err := server.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) && !errors.Is(err, wsaReset) {
		t.Errorf("the broker reads %v, want a reset", err)
	}
	if _, err := client.Read(make([]byte, 1)); err == nil {
		t.Error("the client still reads")
	}
	if _, err := l.dialer.DialOver(t.Context(), l.Link, nil); !errors.Is(err, errLinkDown) {
		t.Errorf("a new connection gets %v", err)
	}
	end()
	l.connect(t)
}

func TestACutHoldsBackEverythingUntilItEnds(t *testing.T) {
	l := newLinked(t)
	client, server := l.connect(t)
	endFirst, endSecond := l.Cut(), l.Cut()
	heard := make(chan string, 1)
	go func() {
		text := make([]byte, 4)
		n, _ := io.ReadFull(client, text)
		heard <- string(text[:n])
	}()
	_, _ = server.Write([]byte("down"))
	_, _ = client.Write([]byte("up"))
	_ = client.CloseWrite()
	endFirst()
	expectSilence(t, "broker", server)
	soon, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := l.dialer.DialOver(soon, l.Link, nil); !errors.Is(err, context.DeadlineExceeded) || len(heard) > 0 {
		t.Errorf("during the cut a new connection gets %v, and the client has read %d times", err, len(heard))
	}
	endSecond()
	if up, err := io.ReadAll(server); string(up) != "up" || err != nil || <-heard != "down" {
		t.Errorf("after the cut the broker reads %q and %v, or the client has not read what was held back", up, err)
	}
}

func TestTheBrokerLearnsOfACloseOnlyAfterTheCut(t *testing.T) {
	l := newLinked(t)
	client, server := l.connect(t)
	end := l.Cut()
	expectSilence(t, "client", client)
	blocked := make(chan error)
	go func() {
		_, err := client.Write(make([]byte, maxHeld+1))
		blocked <- err
	}()
	expectSilence(t, "broker", server)
	if client.Close(); !errors.Is(<-blocked, net.ErrClosed) {
		t.Error("closing has not failed the write that was waiting")
	}
	expectSilence(t, "broker", server)
	end()
	if rest, err := io.ReadAll(server); len(rest) > 0 || err != nil {
		t.Errorf("after the cut the broker reads %d bytes and %v, want only the end", len(rest), err)
	}
}
