package mqtt

import (
	"bytes"

	wire "mqlab/internal/wire/mqtt"
)

// A train is QoS 0 messages that arrived back to back and differ in nothing but their payloads. What has been checked
// of the first holds for them all, so they are routed as one, and copied to a subscriber in one piece.

// trainBytes bounds how far a train can take a subscriber past its backlog limit.
const trainBytes = 16 << 10

// isPlain reports whether a packet may be passed on as it is: QoS 0, not retained, and its length in no more bytes than it needs.
func isPlain(packet wire.Packet) bool {
	return packet.Header == byte(wire.PUBLISH)<<4 && !packet.Padded
}

// couple extends p.plain, which is first and begins in, over the packets that can follow it within limit bytes.
func (p *publication) couple(first wire.Packet, in []byte, limit int) {
	head, end := first.Body[:len(first.Body)-len(p.Payload)], len(p.plain)
	in = in[:max(end, min(len(in), limit))]
	for {
		next, size, _ := wire.Next(in[end:], wire.MaxPacketSize) // a fault is found again when its turn comes
		if size == 0 || !isPlain(next) || !bytes.HasPrefix(next.Body, head) {
			break
		}
		end += size
		p.followers++
	}
	p.plain = in[:end]
}

// sendSingly delivers a train to a session that needs each message encoded for it. The caller holds s.mu.
func (s *session) sendSingly(train *publication, d delivery) (pending int) {
	head := 0
	for rest := train.plain; len(rest) > 0; {
		packet, size, _ := wire.Next(rest, len(rest)) // couple has framed it before
		if head == 0 {
			head = len(packet.Body) - len(train.Payload)
		}
		single := publication{Publish: train.Publish}
		single.Payload, rest = packet.Body[head:], rest[size:]
		pending = max(pending, s.sendOrQueue(&single, d))
		single.done()
	}
	return pending
}
