package paho

import (
	"context"
	"log/slog"
	"math"
	"net"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver/mqttclient"
)

const (
	// enqueueTimeout is how long Publish and Subscribe wait for the library's writer. They do not notice a lost connection
	// while they wait, so the wait is short and is repeated.
	enqueueTimeout = 250 * time.Millisecond
	noTimeout      = 1000 * time.Hour
)

// v3 implements library with paho.mqtt.golang.
type v3 struct {
	conn   *conn
	client paho.Client

	mu      sync.Mutex
	unacked []paho.Token
	more    chan struct{}
}

func (l *v3) connect(connect *mqtt.Connect) error {
	c := l.conn
	keepAlive, delay := time.Duration(connect.KeepAlive)*time.Second, c.client.Group.ConsumeDelay
	options := paho.NewClientOptions().
		AddBroker("tcp://socket").
		SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) { return c.socket, nil }).
		SetLogger(slog.New(slog.DiscardHandler)). // the default formats every record before it discards it
		SetProtocolVersion(uint(mqtt.V311)).      // otherwise a failed handshake is retried as MQTT 3.1
		SetAutoReconnect(false).                  // while it reconnects, QoS 0 messages are dropped as if sent
		SetClientID(connect.ClientID).
		SetUsername(string(connect.Username)).
		SetPassword(string(connect.Password)).
		SetCleanSession(connect.CleanStart).
		SetKeepAlive(keepAlive).
		SetPingTimeout(mqttclient.PingTimeout(keepAlive)).
		SetWriteTimeout(enqueueTimeout).
		SetStore(observingStore{c}).
		SetOrderMatters(true).
		SetAutoAckDisabled(true).
		SetDefaultPublishHandler(l.receive). // routes would deliver a message once for each filter that it matches
		SetConnectionLostHandler(l.lost)
	if will := connect.Will; will != nil {
		options.SetBinaryWill(string(will.Topic), will.Payload, will.QoS, will.Retain)
	}
	if delay > 0 {
		// A slow consumer's PINGRESP waits behind its backlog, and the library sends no further ping until then.
		options.SetPingTimeout(noTimeout)
	}
	if c.client.Outbox != nil && c.client.Group.QoS > 0 {
		l.more = make(chan struct{}, 1)
		c.acking.Go(l.awaitAcks)
	}
	l.client = paho.NewClient(options)
	token := l.client.Connect()
	if token.Wait(); token.Error() == nil && delay > 0 {
		c.socket.keepAlive.Start(c, keepAlive, delay)
	}
	return token.Error()
}

func (l *v3) lost(_ paho.Client, err error) {
	if strings.HasPrefix(err.Error(), "pingresp not received") {
		l.conn.Fail(mqttclient.PingTimeoutError(mqttclient.PingTimeout(l.conn.negotiated.KeepAlive)))
	}
	l.conn.ended(l.conn.explain(err))
}

func (l *v3) receive(_ paho.Client, m paho.Message) {
	l.conn.receive(delivery{m.Topic(), m.Payload(), m.MessageID(), m.Qos(), mqttclient.Flags(m.Retained(), m.Duplicate())}, m.Ack)
}

// retryEnqueue repeats a call for as long as it times out before the library has taken its packet.
func (l *v3) retryEnqueue(ctx context.Context, call func() paho.Token) (paho.Token, error) {
	for {
		token := call()
		if err := token.Error(); err == nil || !strings.HasSuffix(err.Error(), "was broken by timeout") || ctx.Err() != nil {
			return token, err
		}
	}
}

func (l *v3) subscribe(ctx context.Context, filters []string) (*mqtt.Suback, error) {
	c := l.conn
	request := map[string]byte{}
	for _, filter := range filters {
		request[filter] = c.client.Group.QoS
	}
	token, err := l.retryEnqueue(ctx, func() paho.Token { return l.client.SubscribeMultiple(request, nil) })
	if err != nil {
		return nil, err
	}
	select {
	case <-token.Done():
	case <-c.stopped:
		return nil, errAborted
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if err := token.Error(); err != nil {
		return nil, err
	}
	// The library does not return an error for a refused filter.
	granted, ack := token.(*paho.SubscribeToken).Result(), &mqtt.Suback{}
	for _, filter := range filters {
		if code, answered := granted[filter]; answered {
			ack.Reasons = append(ack.Reasons, mqtt.Reason(code))
		}
	}
	return ack, nil
}

func (l *v3) publish(topic string, payload []byte) error {
	g := l.conn.client.Group
	token, err := l.retryEnqueue(context.Background(), func() paho.Token { return l.client.Publish(topic, g.QoS, g.Retain, payload) })
	if err != nil || g.QoS == 0 {
		return err
	}
	l.mu.Lock()
	l.unacked = append(l.unacked, token)
	l.mu.Unlock()
	select {
	case l.more <- struct{}{}:
	default:
	}
	return nil
}

// awaitAcks waits for each message's token in turn.
func (l *v3) awaitAcks() {
	var id uint16
	for last := false; !last; {
		select {
		case <-l.more:
		case <-l.conn.stopped:
			last = true
		}
		l.mu.Lock()
		tokens := l.unacked
		l.unacked = nil
		l.mu.Unlock()
		for _, token := range tokens {
			select {
			case <-token.Done():
			case <-l.conn.stopped:
			}
			if !succeeded(token) {
				return
			}
			id = mqttclient.NextID(id)
			l.conn.acknowledged(id)
		}
	}
}

func succeeded(token paho.Token) bool {
	select {
	case <-token.Done():
		return token.Error() == nil
	default:
		return false
	}
}

func (l *v3) disconnect() {
	if l.client.IsConnectionOpen() {
		// With the socket kept open, this returns when the broker has closed it. No handler is called after that.
		l.client.Disconnect(math.MaxInt32)
		l.conn.ended(errAborted)
	}
}

// observingStore keeps nothing, as the library never sends a message again. A store is the only place where it exposes a PUBREL,
// which the session needs so that a repeated QoS 2 message is not delivered twice, and the answer to a message that is not its own.
type observingStore struct{ conn *conn }

// These begin the keys of packets from the broker and to it, whose identifiers are from different series.
const inboundKeyPrefix, outboundKeyPrefix = "i.", "o."

func (s observingStore) Put(key string, packet packets.ControlPacket) {
	if release, ok := packet.(*packets.PubrelPacket); ok && strings.HasPrefix(key, inboundKeyPrefix) {
		s.conn.session.Release(release.MessageID)
	}
}

// Del is called with an outbound key for each PUBACK and PUBCOMP.
func (s observingStore) Del(key string) {
	if digits, outbound := strings.CutPrefix(key, outboundKeyPrefix); outbound && s.conn.session.Resending() {
		id, _ := strconv.ParseUint(digits, 10, 16) // the library has formatted it
		s.conn.answerResent(mqtt.Ack{Type: mqtt.PUBACK, ID: uint16(id)})
	}
}

func (observingStore) Get(string) packets.ControlPacket { return nil }
func (observingStore) All() []string                    { return nil }
func (observingStore) Open()                            {}
func (observingStore) Close()                           {}
func (observingStore) Reset()                           {}
