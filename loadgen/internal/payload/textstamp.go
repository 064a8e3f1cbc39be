package payload

import (
	"encoding/binary"

	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec/template"
)

// A textStamp is what {stamp} stands for: the letter z, and 31 digits of base 32, which are 0-9 and a-v. No escaping for JSON, URLs or
// XML changes those. It is read and written as four words of 8 characters, or 40 bits:
//
//	z, the stream, and the high 8 bits of the due time | the rest of the due time | the sequence number | a keyed checksum
type textStamp [template.StampLength]byte

const (
	textStampMarker = 'z'
	wordBits        = 40
	wordMask        = 1<<wordBits - 1
	eachByte        = 0x0101010101010101
)

// textChecksum is the checksum of a message's id and due time, in the forms that the binary stamp has.
func textChecksum(id, due, key uint64) uint64 {
	return plan.Hash(plan.Hash(plan.Hash(id^key)^due)) >> (64 - wordBits)
}

func (s *textStamp) write(id, due, key uint64) {
	first := toDigits(spread(id>>seqBits<<8 | due>>56))
	binary.BigEndian.PutUint64(s[0:], first+(textStampMarker-'0')<<56)
	binary.BigEndian.PutUint64(s[8:], toDigits(spread(due>>checksumBits&wordMask)))
	binary.BigEndian.PutUint64(s[16:], toDigits(spread(id&wordMask)))
	binary.BigEndian.PutUint64(s[24:], toDigits(spread(textChecksum(id, due, key))))
}

// read decodes a text that begins with the marker. It does not look at the checksum.
func (s *textStamp) read() (id, due uint64, ok bool) {
	a, b, c := binary.BigEndian.Uint64(s[0:])-(textStampMarker-'0')<<56, binary.BigEndian.Uint64(s[8:]), binary.BigEndian.Uint64(s[16:])
	x, y, z := fromDigits(a), fromDigits(b), fromDigits(c)
	first := gather(x)
	return first>>8<<seqBits | gather(z), first<<56 | gather(y)<<checksumBits, (toDigits(x)^a)|(toDigits(y)^b)|(toDigits(z)^c)|first>>32 == 0
}

func (s *textStamp) hasChecksum(id, due, key uint64) bool {
	return binary.BigEndian.Uint64(s[24:]) == toDigits(spread(textChecksum(id, due, key)))
}

// spread puts each 5 of 40 bits into a byte of its own, and gather does the reverse.
func spread(x uint64) uint64 {
	x = x&0xfffff | x>>20<<32
	x = x&0x000003ff000003ff | x&0x000ffc00000ffc00<<6
	return x&0x001f001f001f001f | x&0x03e003e003e003e0<<3
}

func gather(x uint64) uint64 {
	x = x&0x001f001f001f001f | x&0x1f001f001f001f00>>3
	x = x&0x000003ff000003ff | x&0x03ff000003ff0000>>6
	return x&0xfffff | x>>32<<20
}

// letterGap is how far a is from the character after 9.
const letterGap = 'a' - '9' - 1

// toDigits turns each byte from 0 to 31 into its digit.
func toDigits(x uint64) uint64 {
	letters := (x + (128-10)*eachByte) >> 7 & eachByte
	return x + '0'*eachByte + letters*letterGap
}

// fromDigits reverses toDigits. For other characters it gives bytes from 0 to 31 too.
func fromDigits(x uint64) uint64 {
	letters := x >> 6 & eachByte
	return (x - '0'*eachByte - letters*letterGap) & (31 * eachByte)
}
