package driver

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/url"

	"github.com/coder/websocket"
)

// upgrade opens a WebSocket on a stream. Any TLS handshake has been done already.
func (d *Dialer) upgrade(ctx context.Context, stream Stream) (Stream, error) {
	u := url.URL{Scheme: "ws", Host: d.url.Host, Path: d.url.Path, RawPath: d.url.RawPath, RawQuery: d.url.RawQuery}
	if u.Path == "" {
		u.Path = "/mqtt"
	}
	client := &http.Client{
		Transport:     &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) { return stream, nil }},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	//nolint:bodyclose // the library owns the body
	ws, response, err := websocket.Dial(ctx, u.String(), &websocket.DialOptions{HTTPClient: client, Subprotocols: []string{"mqtt"}})
	switch {
	case err == nil:
		return &webSocketStream{websocket.NetConn(context.Background(), ws, websocket.MessageBinary), ws, stream}, nil
	case response == nil:
		return nil, fmt.Errorf("no WebSocket; check that the port is the broker's WebSocket port: %w", d.ExplainHandshake(ctx, err))
	case response.StatusCode == http.StatusTooManyRequests || response.StatusCode >= http.StatusInternalServerError:
		return nil, fmt.Errorf("%w: it answered the WebSocket request with HTTP %s", ErrBusy, response.Status)
	}
	return nil, fmt.Errorf("%w a WebSocket at %s with HTTP %s; check the URL's path, and whether the port needs %s://",
		ErrRefused, u.Path, response.Status, schemes[d.url.Scheme].toggledTLS)
}

// webSocketStream is a WebSocket that closes without the closing handshake, which can block for seconds.
type webSocketStream struct {
	net.Conn
	ws     *websocket.Conn
	stream Stream
}

func (f *webSocketStream) CloseWrite() error { return f.stream.CloseWrite() }

func (f *webSocketStream) Close() error {
	err := f.stream.Close()
	_ = f.ws.CloseNow() // frees its buffers; the socket is closed already
	return err
}
