package payload

import (
	"encoding/hex"
	"slices"
	"testing"
	"time"

	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
)

// newCodec returns the codec of one publisher, whose topics "a" and "b" are the streams 0 and 1, and a function that writes its payloads.
func newCodec(t *testing.T, token string, group spec.Group) (*Codec, func(Stamp) []byte) {
	t.Helper()
	group.Role, group.Count, group.Topics = spec.Publisher, 1, []string{"a", "b"}
	p, err := plan.New(&spec.Load{Protocol: spec.MQTT5, Seed: 1, Groups: []spec.Group{group}}, token)
	if err != nil {
		t.Fatal(err)
	}
	c := New(p)
	return c, func(s Stamp) []byte {
		var head [spec.StampSize]byte
		body := c.Writer(0).Write(&head, new([]byte), s)
		if !group.Stamped() {
			return body
		}
		return slices.Concat(head[:], body)
	}
}

func TestTheBytesOfAStampedPayload(t *testing.T) {
	_, write := newCodec(t, "token", spec.Group{MinSize: 16, MaxSize: 32})
	const want = "0000010000000203000000040506a6e983a9edaba9a1a799d6d3e0ca8c87"
	if got := hex.EncodeToString(write(Stamp{Stream: 1, Seq: 0x0203, Due: 0x040506})); got != want {
		t.Errorf("the payload is %s, want %s", got, want)
	}
}

func TestAStampIsReadBackAtAnyTime(t *testing.T) {
	c, write := newCodec(t, "token", spec.Group{MinSize: 16, MaxSize: 200})
	// The stamp's due time wraps around at 2⁴⁸ ns, and a message from another machine can arrive before it is due.
	for seq, due := range []int64{0, 1, 1<<48 - 1, 1 << 48, int64(1000 * time.Hour)} {
		for _, latency := range []time.Duration{0, time.Millisecond, -time.Millisecond, 30 * time.Hour} {
			want := Stamp{Stream: 1, Seq: 1<<seqBits - 1 - int64(seq), Due: due}
			if got, stamped, ours := c.Identify(due+int64(latency), []byte("b"), write(want)); got != want || !stamped || !ours {
				t.Errorf("%+v, after %v, is read as %+v; stamped: %v, ours: %v", want, latency, got, stamped, ours)
			}
		}
	}
}

func TestOnlyAnUnchangedMessageOfThisRunIsRecognised(t *testing.T) {
	stamped, short, text := spec.Group{MinSize: 64, MaxSize: 64}, spec.Group{MinSize: 4, MaxSize: 4}, spec.Group{Text: "online"}
	for _, group := range []spec.Group{stamped, short, text} {
		c, write := newCodec(t, "token", group)
		good := write(Stamp{Stream: 1})
		if s, hasStamp, ours := c.Identify(0, []byte("b"), good); s != (Stamp{Stream: 1}) || hasStamp != group.Stamped() || !ours {
			t.Errorf("%x is read as %+v; stamped: %v, ours: %v", good, s, hasStamp, ours)
		}
		if _, _, ours := c.Identify(0, []byte("c"), good); ours {
			t.Errorf("%x is recognised on another topic", good)
		}
		bad := [][]byte{nil, good[:len(good)-1], append(slices.Clone(good), 0)}
		for i := range good {
			bad = append(bad, slices.Clone(good))
			bad[len(bad)-1][i] ^= 1
		}
		if group.Stamped() {
			_, writeOther := newCodec(t, "other", group)
			bad = append(bad, writeOther(Stamp{Stream: 1}), write(Stamp{Stream: 0}), write(Stamp{Stream: 2}))
		}
		for _, payload := range bad {
			if _, _, ours := c.Identify(0, []byte("b"), payload); ours {
				t.Errorf("%x is taken for %x", payload, good)
			}
		}
	}
}
