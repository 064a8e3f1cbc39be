package broker_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"math"
	"net"
	"net/http"
	"os"
	"os/exec"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"
	paho "github.com/eclipse/paho.mqtt.golang"
	amqp091 "github.com/rabbitmq/amqp091-go"
	"go.uber.org/goleak"

	"mqlab/broker"
	"mqlab/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const anyPort = "127.0.0.1:0"

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// serve runs a broker until the test ends, or until stop is called.
func serve(t *testing.T, config broker.Config) (addrs broker.Addrs, stop func()) {
	b, err := broker.New(config)
	check(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- b.Serve(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		check(t, <-stopped)
	})
	t.Cleanup(stop)
	return b.Addrs(), stop
}

// mutualTLS returns a configuration that serves both ends.
func mutualTLS(t *testing.T) *tls.Config {
	files, pool := testenv.NewCertificates(t), x509.NewCertPool()
	authority, err := os.ReadFile(files.CA)
	check(t, err)
	pool.AppendCertsFromPEM(authority)
	server, err := tls.LoadX509KeyPair(files.ServerCert, files.ServerKey)
	check(t, err)
	client, err := tls.LoadX509KeyPair(files.ClientCert, files.ClientKey)
	check(t, err)
	return &tls.Config{
		Certificates: []tls.Certificate{server}, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert,
		RootCAs: pool, GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &client, nil },
	}
}

func connect(t *testing.T, url string, secure *tls.Config) (paho.Client, error) {
	client := paho.NewClient(paho.NewClientOptions().AddBroker(url).SetTLSConfig(secure).SetAutoReconnect(false).SetProtocolVersion(4))
	t.Cleanup(func() { client.Disconnect(100) })
	return client, wait(client.Connect())
}

func wait(token paho.Token) error {
	token.Wait()
	return token.Error()
}

func dial(t *testing.T, addr string) net.Conn {
	conn, err := net.Dial("tcp", addr)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	return conn
}

// [MQTT-7.0.0-1] [MQTT-7.0.0-2] [MQTT-7.1.1-1]
func TestEveryListenerReachesEveryOther(t *testing.T) {
	secure := mutualTLS(t)
	addrs, stop := serve(t, broker.Config{MQTT: anyPort, MQTTS: anyPort, WebSocket: anyPort, WebSocketTLS: anyPort, TLS: secure})
	urls := []string{"tcp://" + addrs.MQTT, "tls://" + addrs.MQTTS, "ws://" + addrs.WebSocket + "/mqtt", "wss://" + addrs.WebSocketTLS}
	payload, received := bytes.Repeat([]byte("0123456789"), 30_000), make(chan bool, 16)
	var clients []paho.Client
	for _, url := range urls {
		client, err := connect(t, url, secure)
		check(t, err)
		check(t, wait(client.Subscribe("a", 2, func(_ paho.Client, m paho.Message) { received <- bytes.Equal(m.Payload(), payload) })))
		clients = append(clients, client)
	}
	for _, client := range clients {
		check(t, wait(client.Publish("a", 2, false, payload)))
	}
	testenv.Eventually(t, "each has had a message from each", func() bool { return len(received) == cap(received) })
	for len(received) > 0 {
		if !<-received {
			t.Error("a payload was damaged")
		}
	}
	for _, url := range []string{urls[1], urls[3]} {
		if _, err := connect(t, url, &tls.Config{RootCAs: secure.RootCAs}); err == nil {
			t.Errorf("%s let in a client with no certificate", url)
		}
	}
	dial(t, addrs.MQTTS) // handshakes that never end must not hold up the stop
	dial(t, addrs.WebSocketTLS)
	stop()
	for _, client := range clients {
		testenv.Eventually(t, "the client is cut off", func() bool { return !client.IsConnectionOpen() })
	}
}

// [MQTT-6.0.0-1] [MQTT-6.0.0-2] [MQTT-6.0.0-3] [MQTT-6.0.0-4]
func TestWebSocketFraming(t *testing.T) {
	addrs, _ := serve(t, broker.Config{WebSocket: anyPort})
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	ws, _, err := websocket.Dial(ctx, "ws://"+addrs.WebSocket, &websocket.DialOptions{Subprotocols: []string{"chat", "mqtt"}}) //nolint:bodyclose // Dial closes it
	check(t, err)
	defer func() { _ = ws.CloseNow() }()
	if ws.Subprotocol() != "mqtt" {
		t.Errorf("the subprotocol is %q", ws.Subprotocol())
	}
	for _, frame := range []string{"\x10\x0c\x00\x04MQ", "", "TT\x04\x02\x00\x00\x00\x00\xc0", "\x00"} {
		check(t, ws.Write(ctx, websocket.MessageBinary, []byte(frame)))
	}
	for got := ""; got != "\x20\x02\x00\x00\xd0\x00"; {
		kind, frame, err := ws.Read(ctx)
		if got += string(frame); err != nil || kind != websocket.MessageBinary {
			t.Fatalf("read %q as %v: %v", got, kind, err)
		}
	}
	check(t, ws.Write(ctx, websocket.MessageText, []byte("text")))
	if _, _, err := ws.Read(ctx); websocket.CloseStatus(err) != websocket.StatusUnsupportedData {
		t.Errorf("a text frame gave %v", err)
	}
}

func TestHandshakesTimeOutOnEveryListener(t *testing.T) {
	limits := broker.Limits{ConnectTimeout: 100 * time.Millisecond}
	addrs, _ := serve(t, broker.Config{MQTT: anyPort, MQTTS: anyPort, WebSocket: anyPort, WebSocketTLS: anyPort, TLS: mutualTLS(t), Limits: limits})
	for _, addr := range []string{addrs.MQTT, addrs.MQTTS, addrs.WebSocket, addrs.WebSocketTLS} {
		_, err := io.ReadAll(dial(t, addr))
		check(t, err)
	}
}

func TestMosquittoClients(t *testing.T) {
	addrs, _ := serve(t, broker.Config{MQTT: anyPort})
	host, port, _ := net.SplitHostPort(addrs.MQTT)
	run := func(program, version string, args ...string) string {
		args = append(args, "-h", host, "-p", port, "-V", version, "-q", "2")
		out, err := exec.CommandContext(t.Context(), testenv.Program(t, program), args...).CombinedOutput()
		if err != nil {
			t.Fatalf("%s %v: %v: %s", program, args, err, out)
		}
		return string(out)
	}
	for from, to := range map[string]string{"mqttv31": "mqttv5", "mqttv311": "mqttv31", "mqttv5": "mqttv311"} {
		run("mosquitto_pub", from, "-t", "a/b", "-r", "-m", from)
		if got := run("mosquitto_sub", to, "-t", "a/#", "-v", "-C", "1", "-W", "30"); got != "a/b "+from+"\n" {
			t.Errorf("from %s to %s: got %q", from, to, got)
		}
	}
}

func get(t *testing.T, url string) string {
	response, err := http.Get(url)
	check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("%s gave %s, %v", url, response.Status, err)
	}
	return string(body)
}

func TestMetricsCountEveryErrorWhileTheLogIsThrottled(t *testing.T) {
	var log bytes.Buffer
	addrs, stop := serve(t, broker.Config{MQTT: anyPort, Metrics: anyPort, Log: slog.New(slog.NewTextHandler(&log, nil))})
	began := time.Now()
	for range 20 {
		conn := dial(t, addrs.MQTT)
		_, err := conn.Write([]byte("GET / HTTP/1.0\r\n\r\n"))
		check(t, err)
		_, err = io.ReadAll(conn)
		check(t, err)
	}
	for path, want := range map[string]string{"/healthz": "ok\n", "/metrics": "\nmqlab_mqtt_protocol_errors_total 20\n"} {
		if body := get(t, "http://"+addrs.Metrics+path); !strings.Contains(body, want) {
			t.Errorf("%s gave:\n%s", path, body)
		}
	}
	stop()
	periods := 1 + int(time.Since(began)/(10*time.Second)) // 1, so that exactly five are expected, unless the machine stalled
	if n := strings.Count(log.String(), "the first packet is not CONNECT"); n < 5 || n > 5*periods {
		t.Errorf("%d warnings in:\n%s", n, &log)
	}
}

func TestAbnormalClosesAreLoggedAndCounted(t *testing.T) {
	secure := mutualTLS(t)
	say := func(addr, text string) {
		conn := dial(t, addr)
		_, err := io.WriteString(conn, text)
		check(t, err)
		_, _ = io.ReadAll(conn) // it may end in a reset
	}
	anonymous := func(url string) { _, _ = connect(t, url, &tls.Config{RootCAs: secure.RootCAs}) }
	for _, c := range []struct {
		cause, counter string
		timeout        time.Duration
		act            func(broker.Addrs)
	}{
		{"provide a certificate", "transport_errors", 0, func(a broker.Addrs) { anonymous("tls://" + a.MQTTS) }},
		{"provide a certificate", "transport_errors", 0, func(a broker.Addrs) { anonymous("wss://" + a.WebSocketTLS) }},
		{"not look like a TLS handshake", "transport_errors", 0, func(a broker.Addrs) { _, _ = connect(t, "tcp://"+a.MQTTS, nil) }},
		{"WebSocket protocol violation", "transport_errors", 0, func(a broker.Addrs) { say(a.WebSocket, "GET / HTTP/1.0\r\n\r\n") }},
		{"WebSocket handshake took too long", "transport_errors", time.Millisecond, func(a broker.Addrs) { say(a.WebSocket, "") }},
		{"the handshake took too long", "amqp_connect_timeouts", time.Millisecond, func(a broker.Addrs) { say(a.AMQP, "") }},
		{"not the header of AMQP", "amqp_connection_errors", 0, func(a broker.Addrs) { say(a.AMQP, "GET /") }},
		{"wrong user name or password", "amqp_logins_refused", 0, func(a broker.Addrs) { _, _ = amqp091.Dial("amqp://ann:wrong@" + a.AMQP) }},
		{"vhost other not found", "amqp_connection_errors", 0, func(a broker.Addrs) { _, _ = amqp091.Dial("amqp://" + a.AMQP + "/other") }},
	} {
		var log bytes.Buffer
		addrs, stop := serve(t, broker.Config{
			MQTTS: anyPort, WebSocket: anyPort, WebSocketTLS: anyPort, AMQP: anyPort, Metrics: anyPort, TLS: secure,
			Limits: broker.Limits{ConnectTimeout: c.timeout}, Log: slog.New(slog.NewTextHandler(&log, nil)),
		})
		c.act(addrs)
		testenv.Eventually(t, c.cause+" is counted", func() bool {
			return strings.Contains(get(t, "http://"+addrs.Metrics+"/metrics"), "\nmqlab_"+c.counter+"_total 1\n")
		})
		if stop(); strings.Count(log.String(), "level=WARN") != 1 || !strings.Contains(log.String(), c.cause) {
			t.Errorf("want one warning of %q in:\n%s", c.cause, &log)
		}
	}
}

func TestLargestLimitsServeAndLogNothing(t *testing.T) {
	var limits broker.Limits
	for _, field := range reflect.ValueOf(&limits).Elem().Fields() {
		field.SetInt(math.MaxInt64 >> (64 - field.Type().Bits()))
	}
	limits.MaxKeepAlive = limits.MaxKeepAlive.Truncate(time.Second)
	var log bytes.Buffer
	secure := mutualTLS(t)
	addrs, stop := serve(t, broker.Config{
		MQTT: anyPort, MQTTS: anyPort, WebSocketTLS: anyPort, AMQP: anyPort, TLS: secure, Limits: limits, Log: slog.New(slog.NewTextHandler(&log, nil)),
	})
	for _, url := range []string{"tcp://" + addrs.MQTT, "tls://" + addrs.MQTTS, "wss://" + addrs.WebSocketTLS} {
		client, err := connect(t, url, secure)
		check(t, err)
		if token := client.Publish("a", 1, false, "x"); !token.WaitTimeout(30*time.Second) || token.Error() != nil {
			t.Fatalf("%s: no acknowledgement: %v", url, token.Error())
		}
		client.Disconnect(30_000)
	}
	conn, err := amqp091.Dial("amqp://" + addrs.AMQP)
	check(t, err)
	check(t, conn.CloseDeadline(time.Now().Add(30*time.Second)))
	if stop(); strings.Contains(log.String(), "level=WARN") {
		t.Errorf("the log is:\n%s", &log)
	}
}

func TestBadConfigs(t *testing.T) {
	taken, _ := serve(t, broker.Config{MQTT: anyPort})
	free := testenv.FreeAddr(t)
	for want, config := range map[string]broker.Config{
		"every listener is off": {Metrics: anyPort},
		"needs a certificate":   {MQTTS: anyPort},
		"MaxPacketBytes":        {MQTT: anyPort, Limits: broker.Limits{MaxPacketBytes: -1}},
		"whole number":          {MQTT: anyPort, Limits: broker.Limits{MaxKeepAlive: time.Millisecond}},
		"password file":         {MQTT: anyPort, PasswordFile: "missing"},
		"ACL file":              {MQTT: anyPort, ACLFile: t.TempDir()},
		"metrics listener":      {MQTT: free, WebSocket: anyPort, Metrics: taken.MQTT},
	} {
		if _, err := broker.New(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	serve(t, broker.Config{MQTT: free}) // the failed New released the address
}
