package amqp

import (
	"math/rand/v2"
	"testing"
)

func TestARingAgreesWithASlice(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var r ring[int]
	var want []int
	for round := range 300 {
		length := random.IntN(4) * random.IntN(2*chunkLength)
		for len(want) != length {
			switch choice := random.IntN(4); {
			case len(want) == 0 || (choice == 0) == (len(want) > length):
				want = append(want, random.Int())
				r.push(want[len(want)-1])
			case random.IntN(2) < round%3:
				same(t, "first", r.pop(), want[0])
				want = want[1:]
			default:
				same(t, "last", r.popLast(), want[len(want)-1])
				want = want[:len(want)-1]
			}
		}
		same(t, "length", r.n, length)
		same(t, "it has no unused chunk", len(r.chunks) <= (r.head+r.n+chunkLength-1)/chunkLength, true)
		for i := range want {
			if *r.at(i) != want[i] {
				t.Fatalf("round %d: item %d differs", round, i)
			}
		}
	}
}

func TestABacklogReturnsEntriesInTheOrderOfTheirPositions(t *testing.T) {
	const count = 3 * chunkLength
	var b backlog
	m := new(message)
	b.push(entry{message: m, position: count})
	for _, position := range rand.New(rand.NewPCG(2, 0)).Perm(count) {
		b.restore(entry{message: m, position: uint64(position)})
	}
	for position := range uint64(count + 1) {
		same(t, "position", b.pop().position, position)
	}
	same(t, "memory", b.memory, 0)
}
