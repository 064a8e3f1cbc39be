package mqttclient

import (
	"bufio"
	"context"
	"io"
	"time"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// briefConn is the short-lived connection of a probe or a clean-up. It is closed when its context ends.
type briefConn struct {
	stream    driver.Stream
	version   mqtt.Version
	stopClose func() bool
}

func dialBrief(ctx context.Context, dialer *driver.Dialer, login spec.Login) (*briefConn, error) {
	stream, err := dialer.DialAs(ctx, login.Certificate)
	if err != nil {
		return nil, err
	}
	return &briefConn{stream: stream, stopClose: context.AfterFunc(ctx, func() { stream.Close() })}, nil
}

// openBrief returns a connection that the broker has accepted.
func openBrief(ctx context.Context, dialer *driver.Dialer, connect mqtt.Connect, login spec.Login) (*briefConn, error) {
	c, err := dialBrief(ctx, dialer, login)
	if err != nil {
		return nil, err
	}
	if err := c.connect(connect); err != nil {
		c.close()
		return nil, dialer.ExplainHandshake(ctx, err)
	}
	return c, nil
}

func (c *briefConn) connect(connect mqtt.Connect) error {
	c.version, connect.KeepAlive = connect.Version, 60 // some brokers refuse a keep-alive of 0
	if _, err := c.stream.Write(connect.Append(nil)); err != nil {
		return err
	}
	ack, err := PeekConnack(bufio.NewReader(c.stream), c.version)
	if err == nil && ack.Reason.Failed() {
		err = refusal("the connection", ack.Reason, ack.Properties)
	}
	return err
}

// disconnect sends the packets in out and a DISCONNECT, and waits for the broker to close.
func (c *briefConn) disconnect(out []byte) error {
	if _, err := c.stream.Write((&mqtt.Disconnect{}).Append(out, c.version)); err != nil {
		return err
	}
	defer time.AfterFunc(CloseGracePeriod, func() { _ = c.stream.CloseWrite() }).Stop()
	_, _ = io.Copy(io.Discard, c.stream) // after EOF or an error, the broker has finished with the client
	return nil
}

func (c *briefConn) close() {
	c.stopClose()
	c.stream.Close()
}
