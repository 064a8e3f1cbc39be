package mqtt

import (
	"bytes"

	wire "mqlab/internal/wire/mqtt"
)

// A batch is a run of QoS 0 messages that arrived back to back and differ only in their payloads. The checks on the first
// message hold for them all, so they are routed as one publication and copied to a subscriber in one write.

// maxBatchBytes bounds how far a batch can take a subscriber past its backlog limit.
const maxBatchBytes = 16 << 10

// canForwardRaw reports whether a packet may be forwarded unchanged: it is QoS 0, not retained, and its length field is not padded.
func canForwardRaw(packet wire.Packet) bool {
	return packet.Header == byte(wire.PUBLISH)<<4 && !packet.Padded
}

// coalesce extends p.raw, which holds the packet first at the start of in, over the next packets of the batch, up to limit bytes.
func (p *publication) coalesce(first wire.Packet, in []byte, limit int) {
	head, end := first.Body[:len(first.Body)-len(p.Payload)], len(p.raw)
	in = in[:max(end, min(len(in), limit))]
	for {
		next, size, _ := wire.Next(in[end:], wire.MaxPacketSize) // an error is found again when that packet is handled
		if size == 0 || !canForwardRaw(next) || !bytes.HasPrefix(next.Body, head) {
			break
		}
		end += size
		p.coalesced++
	}
	p.raw = in[:end]
}

// sendUnbatched delivers a batch to a session that needs each message encoded separately. The caller holds s.mu.
func (s *session) sendUnbatched(batch *publication, d delivery) (pending int) {
	head := 0
	for rest := batch.raw; len(rest) > 0; {
		packet, size, _ := wire.Next(rest, len(rest)) // coalesce has already checked the framing
		if head == 0 {
			head = len(packet.Body) - len(batch.Payload)
		}
		single := publication{Publish: batch.Publish}
		single.Payload, rest = packet.Body[head:], rest[size:]
		pending = max(pending, s.sendOrQueue(&single, d))
		single.done()
	}
	return pending
}
