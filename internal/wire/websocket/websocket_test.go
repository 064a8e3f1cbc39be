package websocket

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"testing"
)

// frame builds a client's frame byte by byte, from section 5.2.
func frame(first byte, payload string) []byte {
	key, n := []byte{0x37, 0xfa, 0x21, 0x3d}, len(payload)
	out := []byte{first, 0x80 | byte(n)}
	if n > 0xffff {
		out = []byte{first, 0xff, 0, 0, 0, 0, 0, byte(n >> 16), byte(n >> 8), byte(n)}
	} else if n > 125 {
		out = []byte{first, 0xfe, byte(n >> 8), byte(n)}
	}
	out = append(out, key...)
	for i := range n {
		out = append(out, payload[i]^key[i%4])
	}
	return out
}

func TestFragmentsAndPingsMayBeCutAnywhere(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 50 {
		var in, want, pongs []byte
		for i, size := range []int{0, 1, 125, 126, 0xffff, 0x10000, random.IntN(300), 0} {
			payload := make([]byte, size)
			for i := range payload {
				payload[i] = byte(i*7 + size)
			}
			first := []byte{0x02, 0x00, 0x80, 0x82}[i%4]
			ping := strings.Repeat("p", random.IntN(126))
			in = append(append(append(in, frame(first, string(payload))...), frame(0x89, ping)...), frame(0x8a, "unasked")...)
			want, pongs = append(want, payload...), append(append(pongs, 0x8a, byte(len(ping))), ping...)
		}
		var f Framer
		var got []byte
		for len(in) > 0 {
			n := 1 + random.IntN(min(len(in), 1<<random.IntN(15)))
			var err error
			if got, err = f.Decode(got, in[:n]); err != nil {
				t.Fatal(err)
			}
			in = in[n:]
		}
		if !bytes.Equal(got, want) || !bytes.Equal(f.Encode(nil, nil), pongs) || f.HasPongs() {
			t.Fatal("the payload or the pongs differ")
		}
	}
}

func TestEachEndReadsTheOther(t *testing.T) {
	for _, size := range []int{1, 125, 126, 0xffff, 0x10000, 200_001} {
		want := bytes.Repeat([]byte("abcdefg"), size)[:size]
		for _, client := range []bool{false, true} {
			in := (&Framer{Client: client}).Encode(nil, want)
			if got, err := (&Framer{Client: !client}).Decode(in[:0], in); !bytes.Equal(got, want) || err != nil {
				t.Errorf("%d bytes from a client (%v) gave %d bytes and %v", size, client, len(got), err)
			}
		}
	}
}

func TestTheEndOfTheInputDecidesTheStatus(t *testing.T) {
	for _, c := range []struct {
		in     []byte
		cause  string
		status int
	}{
		{frame(0x88, ""), "status 0", 1000},
		{frame(0x88, "\x03\xe9bye"), `status 1001 and reason "bye"`, 1001},
		{frame(0x88, "\x03\xf0expired"), `status 1008 and reason "expired"`, 1008},
		{frame(0x88, "\x03"), "no valid status", 1002},
		{frame(0x88, "\x03\xed"), "no valid status", 1002},
		{frame(0x88, "\x03\xe8\xff"), "not UTF-8", 1007},
		{frame(0x81, "text"), "a text message", 1003},
		{frame(0xc2, "deflated"), "reserved bit", 1002},
		{frame(0x83, ""), "opcode 3", 1002},
		{frame(0x8b, ""), "opcode 11", 1002},
		{frame(0x09, ""), "fragmented", 1002},
		{frame(0x89, strings.Repeat("p", 126)), "longer than 125", 1002},
		{frame(0x80, "a"), "out of order", 1002},
		{append(frame(0x02, ""), frame(0x82, "a")...), "out of order", 1002},
		{[]byte("\x82\x01a"), "unmasked", 1002},
		{[]byte("\x82\xff\x80\x00\x00\x00\x00\x00\x00\x00mask"), "top bit", 1002},
	} {
		var f Framer
		got, err := f.Decode(nil, append(frame(0x82, "good"), c.in...))
		if string(got) != "good" || err == nil || !strings.Contains(err.Error(), c.cause) || errors.Is(err, io.EOF) != (c.status <= 1001) {
			t.Errorf("%x gave %q and %v, want %q", c.in, got, err, c.cause)
		}
		reason, _ := strings.CutPrefix(err.Error(), "WebSocket protocol violation: ")
		if reason == err.Error() {
			reason = ""
		}
		if got, want := f.AppendClose(nil), append([]byte{0x88, byte(2 + len(reason)), byte(c.status >> 8), byte(c.status)}, reason...); !bytes.Equal(got, want) {
			t.Errorf("%x was answered with %q, want %q", c.in, got, want)
		}
	}
	if _, err := (&Framer{Client: true}).Decode(nil, frame(0x82, "a")); err == nil {
		t.Error("a client took a masked frame")
	}
}

func TestPongsThatAreNotWrittenAreBounded(t *testing.T) {
	var f Framer
	if _, err := f.Decode(nil, append(bytes.Repeat(frame(0x89, "old"), 100_000), frame(0x89, "latest")...)); err != nil {
		t.Fatal(err)
	}
	if pongs := f.Encode(nil, nil); len(pongs) > 2*maxPongBytes || !bytes.HasSuffix(pongs, []byte("\x8a\x06latest")) {
		t.Errorf("%d bytes of pongs wait", len(pongs))
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(append(frame(0x02, "a"), append(frame(0x89, "p"), frame(0x80, strings.Repeat("b", 200))...)...), false)
	f.Add([]byte("\x82\x01a\x88\x02\x03\xe8"), true)
	f.Fuzz(func(t *testing.T, in []byte, client bool) {
		whole, bytewise := Framer{Client: client}, Framer{Client: client}
		want, wantErr := whole.Decode(nil, in)
		var got []byte
		var err error
		for i := 0; i < len(in) && err == nil; i++ {
			got, err = bytewise.Decode(got, in[i:i+1])
		}
		if !bytes.Equal(got, want) || (err == nil) != (wantErr == nil) {
			t.Errorf("whole: %x, %v; byte by byte: %x, %v", want, wantErr, got, err)
		}
	})
}

type exchange struct {
	io.Reader
	io.Writer
}

// The key and its answer are the example of section 1.3.
const goodRequest = "GET /any HTTP/1.1\r\nHost: a\r\nUpgrade: WebSocket\r\nConnection: keep-alive, Upgrade\r\nSec-WebSocket-Version: 13\r\n" +
	"Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Protocol: chat\r\nSec-WebSocket-Protocol: mqttv3.1, MQTT\r\n\r\n"

func TestAccept(t *testing.T) {
	for _, c := range []struct {
		old, changed string
		status       int
	}{
		{"", "", 101},
		{"HTTP/1.1", "HTTP/1.0", 426},
		{", Upgrade", "", 426},
		{"WebSocket\r", "h2c\r", 426},
		{"GET", "POST", 405},
		{"Host: a\r\n", "", 400},
		{": 13", ": 8", 400},
		{"dGhlIHNh", "", 400},
		{"GET /any", "\x10\x0c\x00\x04MQTT\n", 400},
		{"Host: a", "Host: " + strings.Repeat("a", maxHeadSize), 431},
	} {
		var out bytes.Buffer
		rest, refusal := Accept(exchange{strings.NewReader(strings.Replace(goodRequest, c.old, c.changed, 1) + "more"), &out}, []string{"mqtt", "mqttv3.1"})
		response, err := http.ReadResponse(bufio.NewReader(&out), nil)
		if err != nil || response.StatusCode != c.status || (refusal == nil) != (c.status == 101) {
			t.Fatalf("with %.20q for %q: %v, %v and %v; want status %d", c.changed, c.old, response, err, refusal, c.status)
		}
		body, _ := io.ReadAll(response.Body)
		response.Body.Close()
		if h := response.Header; refusal != nil && string(body) != refusal.Error()+"\n" ||
			refusal == nil && (string(rest) != "more" || h.Get("Sec-WebSocket-Accept") != "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=" || h.Get("Sec-WebSocket-Protocol") != "MQTT") {
			t.Errorf("with %.20q for %q: the rest is %q, and the response %v with %q", c.changed, c.old, rest, response, body)
		}
	}
}

// A changingServer accepts a request, and changes its response.
type changingServer struct {
	bytes.Buffer
	old, changed string
}

func (s *changingServer) Write(request []byte) (int, error) {
	var out strings.Builder
	_, err := Accept(exchange{bytes.NewReader(request), &out}, []string{"mqtt"})
	s.WriteString(strings.Replace(out.String(), s.old, s.changed, 1) + "more")
	return len(request), err
}

func TestRequest(t *testing.T) {
	for _, c := range []struct{ old, changed, cause string }{
		{"", "", ""},
		{"Sec-WebSocket-Protocol: mqtt\r\n", "", ""},
		{"101 Switching Protocols", "404 Not Found", "HTTP 404 Not Found"},
		{"Upgrade: websocket", "Upgrade: h2c", "no upgrade"},
		{"Accept: ", "Accept: A", "wrong Sec-WebSocket-Accept"},
		{": mqtt", ": chat", "a subprotocol that was not offered"},
		{"\r\n\r\n", "\r\nSec-WebSocket-Extensions: permessage-deflate\r\n\r\n", "an extension"},
		{": mqtt", ": " + strings.Repeat("a", maxHeadSize), "longer than 20 KiB"},
		{"HTTP/1.1", "INFO", "malformed HTTP"},
	} {
		server := &changingServer{old: c.old, changed: c.changed}
		rest, err := Request(exchange{server, server}, &url.URL{Host: "a", Path: "/mqtt"}, "mqtt")
		if c.cause == "" && (err != nil || string(rest) != "more") || c.cause != "" && (err == nil || !strings.Contains(err.Error(), c.cause)) {
			t.Errorf("with %.20q for %q: %q and %v, want %q", c.changed, c.old, rest, err, c.cause)
		}
	}
}
