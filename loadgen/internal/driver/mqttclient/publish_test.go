package mqttclient

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/spec"
)

func TestPublishHeaderAgreesWithTheCodec(t *testing.T) {
	for _, v := range []mqtt.Version{mqtt.V311, mqtt.V5} {
		for qos := range byte(3) {
			for _, size := range []int{0, 119, 120, 121, 122, 123, 16_380, 1 << 21} {
				p := mqtt.Publish{Topic: []byte("a/b"), Payload: make([]byte, size), ID: 0x1234, QoS: qos, Retain: size%2 == 1}
				got := append(AppendPublishHeader(nil, v, &spec.Group{QoS: qos, Retain: p.Retain}, "a/b", p.ID, size), p.Payload...)
				if !bytes.Equal(got, p.Append(nil, v)) {
					t.Errorf("version %d, QoS %d, %d bytes: the encodings differ", v, qos, size)
				}
			}
		}
	}
}

// The model is a list of every message from the oldest unacknowledged one on.
func TestInFlightAgainstAModel(t *testing.T) {
	const receiveMaximum = 8
	random := rand.New(rand.NewPCG(1, 2))
	var f InFlight
	var model []uint16 // 0 once acknowledged
	var id uint16
	for open, sent := 0, 0; sent < 2*packetIDs; {
		if room := f.Room(receiveMaximum); room != receiveMaximum-open || f.Empty() != (open == 0) {
			t.Fatalf("room for %d with %d open", room, open)
		} else if room > 0 && random.IntN(2) == 0 {
			if id = NextID(id); f.NextID() != id {
				t.Fatalf("the next identifier is %d, want %d", f.NextID(), id)
			}
			f.Add(1)
			model, open, sent = append(model, id), open+1, sent+1
			continue
		}
		acked, want := id+2-uint16(random.IntN(len(model)+4)), 0 // some are not in flight
		if i := slices.Index(model, acked); i >= 0 && acked != 0 {
			model[i], open = 0, open-1
		}
		for len(model) > 0 && model[0] == 0 {
			model, want = model[1:], want+1
		}
		if got := f.Ack(acked); got != want {
			t.Fatalf("acknowledging %d finished %d messages, want %d", acked, got, want)
		}
	}
}

func TestInFlightNeverReusesAnIdentifier(t *testing.T) {
	var f InFlight
	f.Add(packetIDs)
	if f.Ack(2); f.Room(packetIDs) != 0 {
		t.Errorf("room for %d while the next identifier is taken", f.Room(packetIDs))
	}
	if done := f.Ack(1); done != 2 || f.Room(packetIDs) != 2 || f.NextID() != 1 {
		t.Errorf("%d done, room for %d, next is %d", done, f.Room(packetIDs), f.NextID())
	}
}
