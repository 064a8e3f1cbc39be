package payload

import (
	"bytes"
	"fmt"

	"mqlab/loadgen/internal/plan"
)

// willMarker begins the text that identifies a will. The plan's token, the stream and the sequence number follow it.
const willMarker = "mqlab-will-"

// Will returns the payload of one of a client's last wills. It is JSON, for brokers that accept nothing else.
func Will(p *plan.Plan, stream uint32, seq int64) []byte {
	return fmt.Appendf(nil, `{"will":"%s%s-%d-%d"}`, willMarker, p.Token, stream, seq)
}

// IdentifyWill recognises a last will by its topic and all its bytes, or by its marker alone in a load that tolerates rewrites.
func IdentifyWill(p *plan.Plan, topic, payload []byte) (stream uint32, seq int64, ours bool) {
	_, rest, found := bytes.Cut(payload, []byte(willMarker))
	if !found {
		return 0, 0, false
	}
	if _, err := fmt.Sscanf(string(rest[:min(len(rest), 64)]), p.Token+"-%d-%d", &stream, &seq); err != nil || int(stream) >= len(p.Streams) || seq < 0 {
		return 0, 0, false
	}
	s := &p.Streams[stream]
	return stream, seq, s.Will && (p.Load.TolerateRewrites || s.Topic == string(topic) && bytes.Equal(payload, Will(p, stream, seq)))
}
