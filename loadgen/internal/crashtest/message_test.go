//go:build peers && linux

package crashtest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"sync"
)

const (
	// Most payloads are small. One in eight is large, so that the data file soon needs a compaction.
	maxSmallBytes = 256
	maxLargeBytes = 64 << 10
	sequenceBytes = 8

	// The first retainedOnce topics of a retained stream get one message each, which every compaction must keep. The others are overwritten in turn.
	retainedOnce   = 32
	retainedTopics = 128
)

// randomBytes is what payloads are cut from.
var randomBytes = sync.OnceValue(func() []byte {
	pool := make([]byte, 16*maxLargeBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(pool) // it never fails
	return pool
})

// A stream is the messages of one publisher, numbered from 0. Its name is its topic or routing key.
type stream struct {
	name string
	// number makes its payloads differ from those of other streams.
	number uint64
	// qos is 0 for AMQP.
	qos      byte
	retained bool
}

func (s stream) topic(sequence int) string {
	if !s.retained {
		return s.name
	}
	if sequence >= retainedTopics {
		sequence = retainedOnce + (sequence-retainedOnce)%(retainedTopics-retainedOnce)
	}
	return fmt.Sprintf("%s/%d", s.name, sequence)
}

func (s stream) filter() string {
	if s.retained {
		return s.name + "/+"
	}
	return s.name
}

// body returns what follows the sequence number in a payload.
func (s stream) body(sequence int) []byte {
	random := rand.New(rand.NewPCG(s.number, uint64(sequence)))
	size := random.IntN(maxSmallBytes)
	if random.IntN(8) == 0 {
		size = random.IntN(maxLargeBytes)
	}
	return randomBytes()[random.IntN(len(randomBytes())-size):][:size]
}

func (s stream) payload(sequence int) []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(sequence)), s.body(sequence)...)
}

// identify returns a message's sequence number, if its topic and every byte of its payload are those of one of the first count messages.
func (s stream) identify(topic string, payload []byte, count int) (sequence int, ok bool) {
	if len(payload) < sequenceBytes || binary.BigEndian.Uint64(payload) >= uint64(count) {
		return 0, false
	}
	sequence = int(binary.BigEndian.Uint64(payload))
	return sequence, topic == s.topic(sequence) && bytes.Equal(payload[sequenceBytes:], s.body(sequence))
}
