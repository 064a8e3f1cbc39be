package amqp

import (
	"bytes"
	"strings"
	"testing"
	"unicode/utf8"
)

func sampleTable() Table {
	var table Table
	for _, kind := range []Kind("tbBsuIilLfdDTV") {
		table = table.Add(string(kind), Value{kind, bytes.Repeat([]byte{0xFF}, kind.size())})
	}
	return table.Add("S", String("text")).Add("x", Value{KindBytes, []byte{0, 1}}).
		Add("A", Array(True(), Array(Time(1)))).Add("F", Table{}.Add("n", Int64(1)).Value())
}

func sampleProperties() Properties {
	return Properties{
		Present: ^Property(3), DeliveryMode: 2, Priority: 3, Timestamp: 4, Headers: sampleTable(),
		ContentType: []byte("a"), ContentEncoding: []byte("b"), CorrelationID: []byte("c"), ReplyTo: []byte("d"),
		Expiration: []byte("5"), MessageID: []byte("f"), MessageType: []byte("g"), UserID: []byte("h"),
		AppID: []byte("i"), ClusterID: []byte("j"),
	}
}

// sampleMethods returns one of every method.
func sampleMethods() (methods []Method) {
	for class := range MethodID(100) {
		for number := range MethodID(128) {
			m := Method{
				ID: class<<16 | number, Queue: []byte("q"), Exchange: []byte("e"), RoutingKey: []byte("key"),
				ConsumerTag: []byte("tag"), Arguments: sampleTable(), DeliveryTag: 7, NoWait: true, Redelivered: true,
			}
			if m.layout(&cursor{writing: true}) {
				methods = append(methods, m)
			}
		}
	}
	return methods
}

func TestBytesOnTheWire(t *testing.T) {
	declare := Method{ID: QueueDeclare, Queue: []byte("q"), Durable: true, AutoDelete: true, Arguments: Table{}.Add("a", True())}
	deliver := Method{ID: BasicDeliver, ConsumerTag: []byte("c"), DeliveryTag: 258, Redelivered: true, Exchange: []byte("e"), RoutingKey: []byte("k")}
	const wantDeliver = "\x01\x00\x01\x00\x00\x00\x13" + "\x00\x3c\x00\x3c\x01c\x00\x00\x00\x00\x00\x00\x01\x02\x01\x01e\x01k\xce"
	for _, c := range []struct {
		got  []byte
		want string
	}{
		{declare.Append(nil, 258), "\x01\x01\x02\x00\x00\x00\x11" + "\x00\x32\x00\x0a\x00\x00\x01q\x0a\x00\x00\x00\x04\x01at\x01\xce"},
		{deliver.Append(nil, 1), wantDeliver},
		{AppendDeliver(nil, 1, "c", 258, true, []byte("e"), []byte("k")), wantDeliver},
		{AppendFrame(nil, Frame{Type: FrameHeartbeat}), "\x08\x00\x00\x00\x00\x00\x00\xce"},
		{(&Properties{Present: ContentType | DeliveryMode, ContentType: []byte("t"), DeliveryMode: 2}).Append(nil), "\x90\x00\x01t\x02"},
	} {
		if string(c.got) != c.want {
			t.Errorf("got %x, want %x", c.got, c.want)
		}
	}
}

func TestOnlyAWholeMethodDecodes(t *testing.T) {
	for _, m := range sampleMethods() {
		encoded := m.Append(nil, 1)
		payload := encoded[payloadOffset : len(encoded)-1]
		var got Method
		for n := range len(encoded) + 1 {
			if _, size, err := ParseFrame(encoded[:n], MinFrameMax); err != nil || (size != 0) != (n == len(encoded)) {
				t.Fatalf("%v: %d of %d bytes gave size %d, %v", m.ID, n, len(encoded), size, err)
			}
		}
		for n := range len(payload) + 2 {
			if err := got.Parse(encoded[payloadOffset:][:n]); (err == nil) != (n == len(payload)) {
				t.Fatalf("%v: %d of %d bytes gave %v", m.ID, n, len(payload), err)
			}
		}
	}
}

func TestBadFrames(t *testing.T) {
	for name, in := range map[string]string{
		"unknown type":               "\x04\x00\x00\x00\x00\x00\x00",
		"too large, before its body": "\x03\x00\x01\xff\xff\xff\xff",
		"end marker":                 "\x08\x00\x00\x00\x00\x00\x00\x00",
	} {
		if _, _, err := ParseFrame([]byte(in), MinFrameMax); err == nil || err.Code != FrameError {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestBodiesAreSplitAtTheFrameSize(t *testing.T) {
	const full = MinFrameMax - FrameOverhead
	for size, wantFrames := range map[int]int{0: 0, 1: 1, full: 1, full + 1: 2, 3 * full: 3} {
		body := bytes.Repeat([]byte("abc"), size)[:size]
		in := AppendContent(nil, 1, []byte{0, 0}, body, MinFrameMax)
		frame, n, _ := ParseFrame(in, full)
		if header, err := ParseHeader(frame.Payload); err != nil || header.BodySize != uint64(size) {
			t.Fatalf("header of %d bytes: %+v, %v", size, header, err)
		}
		var got []byte
		frames := 0
		for in = in[n:]; len(in) > 0; in = in[n:] {
			if frame, n, _ = ParseFrame(in, full); n == 0 {
				t.Fatalf("bad frame in a body of %d bytes", size)
			}
			got = append(got, frame.Payload...)
			frames++
		}
		if frames != wantFrames || !bytes.Equal(got, body) {
			t.Errorf("%d bytes came as %d in %d frames, want %d frames", size, len(got), frames, wantFrames)
		}
	}
}

func TestNestingIsBounded(t *testing.T) {
	v := True()
	for depth := 1; depth <= MaxNesting+1; depth++ {
		v = Array(v)
		if got := wellFormed(Table{}.Add("a", v), true, 0); got != (depth <= MaxNesting) {
			t.Fatalf("depth %d: well formed is %v", depth, got)
		}
	}
}

func TestIntegersKeepTheirSign(t *testing.T) {
	table := sampleTable()
	for name, want := range map[string]int64{"b": -1, "B": 255, "s": -1, "u": 65535, "I": -1, "i": 1<<32 - 1, "l": -1, "L": -1} {
		if got, ok := table.Get(name).Int(); !ok || got != want {
			t.Errorf("%s: got %d, want %d", name, got, want)
		}
	}
}

func TestEqual(t *testing.T) {
	for _, c := range []struct {
		a, b Value
		want bool
	}{
		{Int64(1), Value{KindUint8, []byte{1}}, true},
		{Int64(1), Value{KindFloat32, []byte{0x3f, 0x80, 0, 0}}, true},
		{String("a"), Value{KindBytes, []byte("a")}, true},
		{Int64(1 << 60), Int64(1<<60 + 1), false},
		{Int64(1), True(), false},
		{Int64(1), String("1"), false},
		{String(""), Value{}, false},
	} {
		if c.a.Equal(c.b) != c.want || c.b.Equal(c.a) != c.want {
			t.Errorf("%v equals %v: want %v", c.a, c.b, c.want)
		}
	}
}

func TestErrorTextFitsAShortString(t *testing.T) {
	for _, name := range []string{strings.Repeat("é", 200), "a" + strings.Repeat("é", 200), "\xff"} {
		if text := Errorf(NotFound, "%s", name).Text; len(text) > 255 || !utf8.ValidString(text) || !strings.HasPrefix(text, "NOT_FOUND - ") {
			t.Errorf("got %q", text)
		}
	}
}

func TestDecodingAllocatesNothing(t *testing.T) {
	methods, want := sampleMethods(), sampleProperties()
	var stream []byte
	for _, m := range methods {
		stream = m.Append(stream, 1)
	}
	encoded := want.Append(nil)
	var m Method
	var p Properties
	allocations := testing.AllocsPerRun(10, func() {
		for in := stream; len(in) > 0; {
			frame, n, _ := ParseFrame(in, MinFrameMax)
			if m.Parse(frame.Payload) != nil || p.Parse(encoded) != nil || !p.Headers.Get("F").Present() {
				t.Fatal("a sample did not decode")
			}
			in = in[n:]
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
