package amqp

import "encoding/binary"

// This file has fast paths for the methods that a client sends or receives for each message. Method does the same more slowly.

// AppendPublish appends a basic.publish frame.
func AppendPublish(out []byte, channel uint16, exchange, key string, mandatory bool) []byte {
	out = beginFrame(out, FrameMethod, channel, 9+len(exchange)+len(key))
	out = append(binary.BigEndian.AppendUint32(out, uint32(BasicPublish)), 0, 0)
	return append(appendShortString(appendShortString(out, exchange), key), bit(mandatory), frameEnd)
}

// AppendAck appends a basic.ack frame.
func AppendAck(out []byte, channel uint16, tag uint64, multiple bool) []byte {
	out = binary.BigEndian.AppendUint32(beginFrame(out, FrameMethod, channel, 13), uint32(BasicAck))
	return append(binary.BigEndian.AppendUint64(out, tag), bit(multiple), frameEnd)
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}

// Deliver has the fields of basic.deliver that a consumer needs.
type Deliver struct {
	ConsumerTag, RoutingKey []byte
	DeliveryTag             uint64
	Redelivered             bool
}

// Parse decodes the payload of a frame that is known to carry basic.deliver.
func (d *Deliver) Parse(payload []byte) *Error {
	// These are the positions of the fields that follow a short string. Each is checked before it is read.
	if len(payload) > 4 {
		tag := 5 + int(payload[4])
		if exchange := tag + 9; exchange < len(payload) {
			key := exchange + 1 + int(payload[exchange])
			if key < len(payload) && key+1+int(payload[key]) == len(payload) {
				d.ConsumerTag, d.RoutingKey = payload[5:tag], payload[key+1:]
				d.DeliveryTag, d.Redelivered = binary.BigEndian.Uint64(payload[tag:]), payload[tag+8]&1 != 0
				return nil
			}
		}
	}
	return Errorf(FrameError, "cannot decode method %v", BasicDeliver)
}
