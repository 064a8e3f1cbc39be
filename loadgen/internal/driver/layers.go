package driver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"

	"mqlab/internal/wire/layers"
	"mqlab/internal/wire/websocket"
)

// shakeHands gives a connection the TLS and the WebSocket of the dialer's scheme. It returns nil if there are neither.
// The client's own certificate, if it has one, takes the place of the endpoint's.
func (d *Dialer) shakeHands(ctx context.Context, conn net.Conn, own *tls.Certificate) (*layers.Stack, error) {
	if d.tls == nil && !schemes[d.url.Scheme].websocket {
		return nil, nil
	}
	stack, cancelClose := new(layers.Stack), context.AfterFunc(ctx, func() { conn.Close() })
	defer cancelClose()
	if d.tls != nil {
		config := d.tls
		if own != nil {
			config = d.tls.Clone()
			config.Certificates, config.GetClientCertificate = []tls.Certificate{*own}, nil
			d.ownCertificates.Store(true)
		}
		state, err := stack.RequestTLS(conn, config)
		if ctx.Err() != nil {
			err = ctx.Err()
		}
		if err != nil {
			return nil, d.explainTLS(err)
		}
		d.noteHandshake(state)
	}
	if schemes[d.url.Scheme].websocket {
		if err := d.upgrade(ctx, conn, stack); err != nil {
			return nil, err
		}
	}
	if !cancelClose() {
		return nil, d.ExplainHandshake(ctx, ctx.Err())
	}
	return stack, nil
}

// upgrade opens a WebSocket. Any TLS handshake has been done already.
func (d *Dialer) upgrade(ctx context.Context, conn net.Conn, stack *layers.Stack) error {
	u := &url.URL{Scheme: "http", Host: d.url.Host, Path: d.url.Path, RawPath: d.url.RawPath, RawQuery: d.url.RawQuery}
	if u.Path == "" {
		u.Path = "/mqtt"
	}
	err := stack.RequestWebSocket(conn, u, "mqtt")
	response, answered := errors.AsType[*websocket.ResponseError](err)
	switch {
	case err == nil:
		return nil
	case isTLSAlert(err): // in TLS 1.3, a client certificate is refused after the handshake
		return d.ExplainHandshake(ctx, err)
	case !answered:
		return fmt.Errorf("no WebSocket; check that the port is the broker's WebSocket port: %w", d.ExplainHandshake(ctx, err))
	case response.Code == http.StatusTooManyRequests || response.Code >= http.StatusInternalServerError:
		return fmt.Errorf("%w: it answered the WebSocket request with %w", ErrBusy, response)
	}
	return fmt.Errorf("%w a WebSocket at %s with %w; check the URL's path, and whether the port needs %s://",
		ErrRefused, u.Path, response, schemes[d.url.Scheme].toggledTLS)
}

// takingTurns is a connection whose handshakes wait for a turn whenever they have work to do.
type takingTurns struct {
	net.Conn
	awaitTurn func()
}

func (t takingTurns) Read(p []byte) (int, error) {
	n, err := t.Conn.Read(p)
	t.awaitTurn()
	return n, err
}
