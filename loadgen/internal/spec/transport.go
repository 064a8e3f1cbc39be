package spec

// Transport is what carries a protocol between the clients and a broker.
type Transport string

// The transports.
const (
	TCP          Transport = "tcp"
	TLS          Transport = "tls"
	WebSocket    Transport = "ws"
	WebSocketTLS Transport = "wss"
)

// Secure reports whether the transport has TLS.
func (t Transport) Secure() bool { return t == TLS || t == WebSocketTLS }

// OverWebSocket reports whether the transport is a WebSocket, with or without TLS.
func (t Transport) OverWebSocket() bool { return t == WebSocket || t == WebSocketTLS }

// Scheme returns the scheme of a URL for MQTT or AMQP over the transport.
func (t Transport) Scheme(amqp bool) string {
	scheme := "mqtt"
	if amqp {
		scheme = "amqp"
	}
	switch {
	case t.OverWebSocket():
		return string(t)
	case t.Secure():
		return scheme + "s"
	}
	return scheme
}

// TransportOf returns the transport of a scheme that Scheme has returned.
func TransportOf(scheme string) Transport {
	switch scheme {
	case "mqtts", "amqps":
		return TLS
	case "ws", "wss":
		return Transport(scheme)
	}
	return TCP
}

// ThrowawayName is the host name in a throwaway certificate. The clients verify this name whatever address they dial,
// because a container has no address until it has started.
const ThrowawayName = "localhost"

// Throwaway is an authority that is made for one experiment, in PEM, and the two certificates that it has signed.
type Throwaway struct {
	Authority []byte
	// Broker is for the brokers that mqlab starts. Client is for clients that have none of their own, if a broker asks for one.
	Broker, Client *Certificate
}
