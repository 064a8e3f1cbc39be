package driver

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"mqlab/internal/wire/layers"
	"mqlab/record"
)

var schemes = map[string]struct {
	port           string
	tls, websocket bool
	toggledTLS     string // the same scheme with TLS turned on or off
}{
	"mqtt":  {"1883", false, false, "mqtts"},
	"mqtts": {"8883", true, false, "mqtt"},
	"ws":    {"80", false, true, "wss"},
	"wss":   {"443", true, true, "ws"},
	"amqp":  {"5672", false, false, "amqps"},
	"amqps": {"5671", true, false, "amqp"},
}

// Dialer opens connections to an endpoint, never through a proxy, and counts their bytes at the socket,
// TLS and WebSocket framing included. It is safe for concurrent use.
type Dialer struct {
	url     *url.URL
	address string
	port    string
	tls     *tls.Config // nil without TLS
	sources []netip.Addr

	// ownCertificates says that a client has presented a certificate of its own.
	ownCertificates atomic.Bool

	dials         atomic.Uint64
	written, read atomic.Uint64
	blocked       atomic.Int64
	// remote caches the host's addresses, so that name lookups do not count in connect times. The one that last worked is first.
	remote atomic.Pointer[[]netip.AddrPort]

	mu   sync.Mutex
	open map[*socket]struct{} // nil once closed
	// handshakes holds the different outcomes of the TLS handshakes.
	handshakes []record.TLS
}

// NewDialer returns a dialer for the endpoint.
func NewDialer(e Endpoint) *Dialer {
	scheme := schemes[e.URL.Scheme]
	d := &Dialer{url: e.URL, port: e.URL.Port(), sources: e.Sources, open: map[*socket]struct{}{}}
	if d.port == "" {
		d.port = scheme.port
	}
	d.address = net.JoinHostPort(e.URL.Hostname(), d.port)
	if scheme.tls {
		d.tls = &tls.Config{}
		if e.TLS != nil {
			d.tls = e.TLS.Clone()
		}
		if d.tls.ServerName == "" {
			d.tls.ServerName = e.URL.Hostname()
		}
	}
	return d
}

// Dial returns a connection that is ready for the protocol's handshake.
// Closing it closes the socket at once, even under TLS or a WebSocket.
func (d *Dialer) Dial(ctx context.Context) (Stream, error) { return d.DialAs(ctx, nil) }

// DialAs is Dial for a client that may have a certificate of its own, which takes the place of the endpoint's.
func (d *Dialer) DialAs(ctx context.Context, own *tls.Certificate) (Stream, error) {
	return d.DialOver(ctx, nil, own)
}

// DialOver is DialAs for a connection on a link, which may be nil.
func (d *Dialer) DialOver(ctx context.Context, link *Link, own *tls.Certificate) (Stream, error) {
	s, _, err := d.dialSocket(ctx, link)
	if err != nil {
		return nil, err
	}
	stack, err := d.shakeHands(ctx, s, own)
	switch {
	case err != nil:
		s.Close()
		return nil, err
	case stack == nil:
		return s, nil
	}
	return &layeredStream{tcpStream: s, stack: stack}, nil
}

// HandOver is DialOver for a caller that does its own I/O, on a link that is never cut. It passes the socket and its layers,
// which are nil for plain TCP, to take, and then closes the socket: take must duplicate it, and report its bytes with Count.
// A TLS handshake calls awaitTurn before each piece of its work.
func (d *Dialer) HandOver(ctx context.Context, link *Link, own *tls.Certificate, awaitTurn func(), take func(*net.TCPConn, *layers.Stack) error) error {
	s, tcp, err := d.dialSocket(ctx, link)
	if err != nil {
		return err
	}
	defer s.Close()
	var conn net.Conn = s
	if d.tls != nil {
		conn = takingTurns{s, awaitTurn}
		awaitTurn()
	}
	stack, err := d.shakeHands(ctx, conn, own)
	if err != nil {
		return err
	}
	if stack != nil {
		// The handshakes may have read ahead. Neither protocol has a broker speak first, but a ping or a close may have come.
		if early, err := stack.Decode(nil, nil); err != nil {
			return d.ExplainHandshake(ctx, err)
		} else if len(early) > 0 {
			return Mismatch(fmt.Errorf("%s sent %.20q before the client had spoken; check the port and its protocol", d.address, early))
		}
	}
	return take(tcp, stack)
}

// dialSocket returns a socket that is counted, is on the link, and closes with the dialer.
func (d *Dialer) dialSocket(ctx context.Context, link *Link) (tcpStream, *net.TCPConn, error) {
	if err := link.Admit(ctx); err != nil {
		return nil, nil, err
	}
	tcp, err := d.dialTCP(ctx)
	if err != nil {
		return nil, nil, err
	}
	s := &socket{Conn: tcp, tcp: tcp, dialer: d}
	switch {
	case !d.track(s):
		tcp.Close()
		return nil, nil, net.ErrClosed
	case link != nil:
		return newLinkedSocket(s, link), tcp, nil
	}
	return s, tcp, nil
}

func (d *Dialer) dialTCP(ctx context.Context) (*net.TCPConn, error) {
	remotes, err := d.resolve(ctx)
	if err != nil {
		return nil, err
	}
	var source netip.Addr
	if n := d.dials.Add(1) - 1; len(d.sources) > 0 {
		source = d.sources[n%uint64(len(d.sources))]
	}
	// TCP's own keep-alive probes would count as the broker's packets.
	dialer := net.Dialer{KeepAlive: -1, Control: d.tunePortChoice}
	if source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(source, 0))
	}
	var first error
	for i, remote := range remotes {
		if source.IsValid() && source.Is4() != remote.Addr().Is4() {
			continue
		}
		conn, err := dialer.DialContext(ctx, "tcp", remote.String())
		if err == nil {
			if i > 0 {
				preferred := slices.Concat(remotes[i:], remotes[:i])
				d.remote.Store(&preferred)
			}
			return conn.(*net.TCPConn), nil
		}
		if first == nil {
			first = d.explainConnect(source, remote, err)
		}
	}
	if first == nil {
		return nil, Mismatch(fmt.Errorf("--source-address %s cannot reach %s: one is IPv4 and the other IPv6", source, d.address))
	}
	return nil, first
}

func (d *Dialer) resolve(ctx context.Context) ([]netip.AddrPort, error) {
	if known := d.remote.Load(); known != nil {
		return *known, nil
	}
	port, err := strconv.ParseUint(d.port, 10, 16)
	if err != nil {
		return nil, Mismatch(fmt.Errorf("%s has no valid port", d.address))
	}
	found, err := net.DefaultResolver.LookupIPAddr(ctx, d.url.Hostname())
	if err != nil {
		return nil, fmt.Errorf("cannot find the broker's host: %w", err)
	}
	var remotes []netip.AddrPort
	for _, ip := range found {
		if addr, ok := netip.AddrFromSlice(ip.IP); ok {
			remotes = append(remotes, netip.AddrPortFrom(addr.Unmap().WithZone(ip.Zone), uint16(port)))
		}
	}
	// IPv4 goes first, as the error reported is the first address's and many machines have IPv6 switched off.
	slices.SortStableFunc(remotes, func(a, b netip.AddrPort) int { return a.Addr().BitLen() - b.Addr().BitLen() })
	d.remote.Store(&remotes)
	return remotes, nil
}

// Count adds bytes that moved on a socket from HandOver.
func (d *Dialer) Count(written, read int) {
	if written > 0 {
		d.written.Add(uint64(written))
	}
	if read > 0 {
		d.read.Add(uint64(read))
	}
}

// Traffic returns the bytes written and read so far.
func (d *Dialer) Traffic() (written, read uint64) { return d.written.Load(), d.read.Load() }

// CountBlocked adds a write that found a socket from HandOver full.
func (d *Dialer) CountBlocked() { d.blocked.Add(1) }

// Blocked returns how many writes have found a socket full.
func (d *Dialer) Blocked() int64 { return d.blocked.Load() }

// Close closes every connection from Dial that is still open, and makes Dial fail from now on.
func (d *Dialer) Close() {
	d.mu.Lock()
	open := d.open
	d.open = nil
	d.mu.Unlock()
	for s := range open {
		s.Close()
	}
}

func (d *Dialer) track(s *socket) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.open != nil {
		d.open[s] = struct{}{}
	}
	return d.open != nil
}

// Stream is a dialled connection.
type Stream interface {
	net.Conn
	// CloseWrite tells the broker that nothing more will come. Call it when no write is under way; it does not block.
	CloseWrite() error
}

// tcpStream is a Stream directly on TCP.
type tcpStream interface {
	Stream
	// beginClose makes writes give up rather than wait.
	beginClose()
}

// socket counts bytes. It embeds net.Conn and not TCPConn, whose other methods could move bytes without their being counted.
type socket struct {
	net.Conn
	tcp     *net.TCPConn
	dialer  *Dialer
	writer  writer
	closing atomic.Bool // see beginClose
}

func (s *socket) beginClose() { s.closing.Store(true) }

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.tcp.Read(p)
	s.dialer.Count(0, n)
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	n, err := s.writer.write(s, p)
	s.dialer.Count(n, 0)
	return n, err
}

func (s *socket) CloseWrite() error { return s.tcp.CloseWrite() }

func (s *socket) Close() error {
	s.dialer.mu.Lock()
	delete(s.dialer.open, s)
	s.dialer.mu.Unlock()
	return s.tcp.Close()
}
