package amqp

import (
	"bytes"
	"reflect"
	"testing"
)

// FuzzStream feeds a byte stream to every decoder. Whatever decodes must encode to something that decodes the same.
func FuzzStream(f *testing.F) {
	for _, m := range sampleMethods() {
		f.Add(m.Append(nil, 1))
	}
	properties := sampleProperties()
	f.Add(AppendContent(nil, 1, properties.Append(nil), []byte("body"), MinFrameMax))
	f.Add(AppendFrame(nil, Frame{Type: FrameHeartbeat}))
	f.Fuzz(func(t *testing.T, in []byte) {
		// Most mutations break the framing, so the bytes are also tried as a bare payload.
		checkMethod(t, in)
		checkProperties(t, in)
		for {
			frame, n, err := ParseFrame(in, MinFrameMax)
			if err != nil || n == 0 {
				return
			}
			if again := AppendFrame(nil, frame); !bytes.Equal(again, in[:n]) {
				t.Fatalf("frame %x encodes as %x", in[:n], again)
			}
			checkMethod(t, frame.Payload)
			if header, err := ParseHeader(frame.Payload); err == nil {
				checkProperties(t, header.Properties)
			}
			in = in[n:]
		}
	})
}

func checkMethod(t *testing.T, payload []byte) {
	checkFastPaths(t, payload)
	var first, second Method
	if first.Parse(payload) != nil {
		return
	}
	encoded := first.Append(nil, 0)
	frame, n, err := ParseFrame(encoded, len(payload))
	if err != nil || n != len(encoded) || second.Parse(frame.Payload) != nil || !reflect.DeepEqual(first, second) {
		t.Fatalf("%+v came back as %+v (%v)", first, second, err)
	}
	checkTable(t, first.Arguments)
}

// checkFastPaths wants them to agree with Method.
func checkFastPaths(t *testing.T, payload []byte) {
	var m Method
	var d Deliver
	valid := m.Parse(payload) == nil
	if (Frame{Type: FrameMethod, Payload: payload}).Is(BasicDeliver) {
		want := Deliver{m.ConsumerTag, m.RoutingKey, m.DeliveryTag, m.Redelivered}
		if err := d.Parse(payload); valid != (err == nil) || valid && !reflect.DeepEqual(d, want) {
			t.Fatalf("%x decodes as %+v (%v), want %+v", payload, d, err, want)
		}
	}
	if valid && m.ID == BasicAck && !bytes.Equal(AppendAck(nil, 1, m.DeliveryTag, m.Multiple), m.Append(nil, 1)) {
		t.Fatalf("AppendAck differs for %+v", m)
	}
	if m.Immediate = false; valid && m.ID == BasicPublish && !bytes.Equal(AppendPublish(nil, 1, string(m.Exchange), string(m.RoutingKey), m.Mandatory), m.Append(nil, 1)) {
		t.Fatalf("AppendPublish differs for %+v", m)
	}
}

func checkProperties(t *testing.T, encoded []byte) {
	var p Properties
	if p.Parse(encoded) != nil {
		return
	}
	if again := p.Append(nil); !bytes.Equal(again, encoded) {
		t.Fatalf("properties %x encode as %x", encoded, again)
	}
	checkTable(t, p.Headers)
}

func checkTable(t *testing.T, table Table) {
	var again Table
	var previous Value
	for name, v := range table.All() {
		again = again.Add(string(name), v)
		checkValue(t, v)
		if v.Equal(previous) != previous.Equal(v) {
			t.Fatalf("Equal is not symmetric for %v and %v", v, previous)
		}
		previous = v
	}
	if !bytes.Equal(again, table) {
		t.Fatalf("table %x encodes as %x", table, again)
	}
}

func checkValue(t *testing.T, v Value) {
	checkTable(t, v.Table())
	var items []Value
	for item := range v.Items() {
		checkValue(t, item)
		items = append(items, item)
	}
	if v.Kind == KindArray && !Array(items...).Equal(v) {
		t.Fatalf("array %x encodes as %x", v.Data, Array(items...).Data)
	}
}
