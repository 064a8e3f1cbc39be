package layers

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/internal/wire/websocket"
)

func TestThisVersionOfGoHasTheBuffersThatAreFreed(t *testing.T) {
	if !tlsFields.found {
		t.Error("the fields of tls.Conn have changed, so idle connections keep their buffers; see tlsbuffers.go")
	}
}

// withAndWithoutFields also runs a test as it would go with a version of Go whose tls.Conn has other fields.
func withAndWithoutFields(t *testing.T, test func(*testing.T)) {
	t.Run("fields", test)
	defer func(fields fieldOffsets) { tlsFields = fields }(tlsFields)
	tlsFields = fieldOffsets{}
	t.Run("public", test)
}

// decodeInPieces cuts the input at random, and passes each piece in a buffer that it overwrites afterwards, as an event loop does.
func decodeInPieces(s *Stack, in []byte, random *rand.Rand) (plain []byte, err error) {
	for len(in) > 0 && err == nil {
		piece := bytes.Clone(in[:1+random.IntN(min(len(in), 1<<random.IntN(17)))])
		in = in[len(piece):]
		plain, err = s.Decode(plain, piece)
		clear(piece)
	}
	return plain, err
}

func TestTLSCarriesBytesThatAreCutAnywhere(t *testing.T) {
	server := serverConfig(t)
	withAndWithoutFields(t, func(t *testing.T) {
		random := rand.New(rand.NewPCG(1, 2))
		for _, suite := range []uint16{0, tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305, tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA} {
			config := &tls.Config{}
			if suite != 0 {
				config.MaxVersion, config.CipherSuites = tls.VersionTLS12, []uint16{suite}
			}
			stack, client := connect(t, server, config)
			var want, records []byte
			for range 100 {
				message := make([]byte, random.IntN(1<<random.IntN(17)))
				for i := range message {
					message[i] = byte(random.Uint32())
				}
				want, records = append(want, message...), append(records, client.records(t, message)...)
			}
			check(t, client.CloseWrite())
			if got, err := decodeInPieces(stack, append(records, client.wire.takeOutput()...), random); !bytes.Equal(got, want) || !errors.Is(err, io.EOF) {
				t.Fatalf("suite %x: decoded %d bytes and %v, want the %d bytes and the end", suite, len(got), err, len(want))
			}
			client.wire.in = stack.AppendClose(stack.Encode(nil, want))
			if got, err := io.ReadAll(client); !bytes.Equal(got, want) || err != nil {
				t.Fatalf("suite %x: the client read %d bytes and %v, want the %d bytes", suite, len(got), err, len(want))
			}
		}
	})
}

func TestKeyUpdatesAndIgnoredAlertsLoseNoData(t *testing.T) {
	server := serverConfig(t)
	withAndWithoutFields(t, func(t *testing.T) {
		for seed := range uint64(30) {
			stack, client := connect(t, server, &tls.Config{})
			s := client.sealer(t)
			const userCanceled = "\x01\x5a"
			records := slices.Concat(s.record(dataType, "a"), s.keyUpdate(), s.record(dataType, ""), s.record(dataType, "b"),
				s.record(alertType, userCanceled), s.record(dataType, "c"))
			if got, err := decodeInPieces(stack, records, rand.New(rand.NewPCG(seed, 0))); string(got) != "abc" || err != nil || !stack.HasReplies() {
				t.Fatalf("decoded %q and %v, with replies %v; want abc and a reply", got, err, stack.HasReplies())
			}
			client.wire.in = stack.Encode(nil, []byte("under the new key"))
			if got, _ := io.ReadAll(client); string(got) != "under the new key" || stack.HasReplies() {
				t.Fatalf("the client read %q", got)
			}
		}
	})
}

func TestBadRecordsAreRefused(t *testing.T) {
	server := serverConfig(t)
	withAndWithoutFields(t, func(t *testing.T) {
		for want, bad := range map[string]func(s *sealer) []byte{
			"bad record MAC":   func(s *sealer) []byte { s.seq--; return s.record(dataType, "replayed") },
			"oversized record": func(*sealer) []byte { return []byte{dataType, 3, 3, 0xff, 0xff} },
			"with version":     func(*sealer) []byte { return []byte("\x30\x05\x00\x01a") },
			"keeps asking for key updates": func(s *sealer) (records []byte) {
				for range 3000 {
					records = append(append(records, s.keyUpdate()...), s.record(dataType, ".")...)
				}
				return records
			},
		} {
			stack, client := connect(t, server, &tls.Config{})
			s := client.sealer(t)
			got, err := stack.Decode(nil, append(s.record(dataType, "good"), bad(s)...))
			if strings.TrimRight(string(got), ".") != "good" || err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("decoded %.20q and %v, want the good record and %q", got, err, want)
			}
			if more, again := stack.Decode(nil, s.record(dataType, "late")); len(more) > 0 || !errors.Is(again, err) {
				t.Errorf("after %v it decoded %q and %v", err, more, again)
			}
		}
	})
}

func liveBytes() int64 {
	runtime.GC()
	runtime.GC() // pooled buffers outlive one collection
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestAStackKeepsNoBufferAfterALargeMessage(t *testing.T) {
	server, random := serverConfig(t), rand.New(rand.NewPCG(1, 2))
	stacks, before := make([]*Stack, 50), liveBytes()
	for i := range stacks {
		var client *peer
		stacks[i], client = connect(t, server, &tls.Config{DynamicRecordSizingDisabled: true})
		plain, err := decodeInPieces(stacks[i], client.records(t, make([]byte, 64<<10)), random)
		check(t, err)
		stacks[i].Encode(nil, plain)
	}
	if each := (liveBytes() - before) / int64(len(stacks)); each > 8<<10 {
		t.Errorf("a stack keeps %d bytes, which is half a record or more", each)
	}
	runtime.KeepAlive(stacks)
}

func TestFramesThatComeWithTheRequestAreKept(t *testing.T) {
	const request = "GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n" +
		"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
	want := strings.Repeat("0123456789", 300)
	frame := "\x82\xfe\x0b\xb8\x00\x00\x00\x00" + want
	for _, secure := range []bool{false, true} {
		stack, in := new(Stack), []byte(request+frame)
		if secure {
			var client *peer
			stack, client = connect(t, serverConfig(t), &tls.Config{DynamicRecordSizingDisabled: true})
			in = client.records(t, in)
		}
		socket := &pipe{in: in}
		check(t, stack.AcceptWebSocket(socket, nil))
		if got, err := stack.Decode(nil, socket.in); string(got) != want || err != nil {
			t.Errorf("with TLS %v, decoded %d bytes and %v; want %d", secure, len(got), err, len(want))
		}
	}
}

// BenchmarkRecord compares a Stack with a tls.Conn in reading a small record and answering it.
func BenchmarkRecord(b *testing.B) {
	server, message := serverConfig(b), make([]byte, 80)
	stack, client := connect(b, server, &tls.Config{})
	var plain, encoded []byte
	var inStack time.Duration
	b.ReportAllocs()
	for b.Loop() {
		client.wire.out = encoded[:0]
		records := client.records(b, message)
		began := time.Now()
		plain, _ = stack.Decode(plain[:0], records)
		encoded = stack.Encode(records[:0], plain)
		inStack += time.Since(began)
		client.wire.in = encoded
		_, err := client.Read(message)
		check(b, err)
	}
	b.ReportMetric(inStack.Seconds()/(b.Elapsed()-inStack).Seconds(), "stack/tls.Conn")
}

func TestAClientsWebSocketFramesAreInSmallRecords(t *testing.T) {
	stack, _ := connect(t, serverConfig(t), &tls.Config{})
	stack.ws = &websocket.Framer{Client: true}
	const overhead = recordHeaderSize + 17 // the content type and the tag
	for records := stack.Encode(nil, make([]byte, 1<<20)); len(records) > 0; records = records[recordSize(records):] {
		if size := recordSize(records) - overhead; size > 4<<10 {
			t.Fatalf("a record has %d bytes", size)
		}
	}
}
