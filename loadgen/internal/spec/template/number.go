package template

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"strconv"
	"strings"

	"mqlab/internal/lazy"
)

// Number is a range of numbers with a fixed count of decimals. Its values are scaled to be whole: 1.5 with two decimals is 150.
type Number struct {
	Low, High int64
	Decimals  int
	// Digits is the most digits that a value has before its decimal point.
	Digits int
	// one is the value that stands for 1.
	one uint64
}

// maxDigits is the most digits in a bound of {random A..B}. The difference of two such bounds fits in 63 bits.
const maxDigits = 18

// NumberSpace has room for the text of any Number.
type NumberSpace [32]byte

var (
	meantAsRandom = lazy.Regexp(`^\s*(?i:random)(?:$|[^\pL_-]|-\d)`)
	randomField   = lazy.Regexp(`^random +(-?(?:0|[1-9]\d*))(?:\.(\d+))? *\.\. *(-?(?:0|[1-9]\d*))(?:\.(\d+))? *$`)
)

func newNumber(low, high int64, decimals int) Number {
	return Number{low, high, decimals, max(digits(max(-low, high))-decimals, 1), uint64(math.Pow10(decimals))}
}

func digits(n int64) int { return len(strconv.FormatInt(n, 10)) }

func isDigit(c byte) bool { return c-'0' <= 9 }

func parseRandom(name string) (Number, error) {
	m := randomField().FindStringSubmatch(name)
	if m == nil {
		return Number{}, fmt.Errorf("{%.40s} is not how a random number is written; give two bounds, as in {random 0..100} or {random -5.0..30.0}", name)
	}
	decimals := max(len(m[2]), len(m[4]))
	var bounds [2]int64
	for i := range bounds {
		whole, fraction := m[1+2*i], m[2+2*i]
		if len(strings.TrimPrefix(whole, "-"))+decimals > maxDigits {
			return Number{}, fmt.Errorf("{%.60s} has a bound over the limit of %d digits", name, maxDigits)
		}
		bounds[i], _ = strconv.ParseInt(whole+fraction+strings.Repeat("0", decimals-len(fraction)), 10, 64)
	}
	if bounds[0] > bounds[1] {
		return Number{}, fmt.Errorf("{%.60s} runs backwards; put the smaller number first", name)
	}
	return newNumber(bounds[0], bounds[1], decimals), nil
}

// Format writes a value at the start of space, and returns that part of it. It may overwrite the rest.
func (n *Number) Format(space *NumberSpace, value int64) []byte {
	space[0] = '-'
	at, size := int(uint64(value)>>63), uint64(max(value, -value))
	if n.Decimals == 0 {
		return space[:putDigits(space, at, size, 1)]
	}
	at = putDigits(space, at, size/n.one, 1)
	space[at] = '.'
	return space[:putDigits(space, at+1, size%n.one, n.Decimals)]
}

// putDigits writes a number with at least width digits at a position, and returns where it ends.
// It works out eight digits at once, in the bytes of one word, because a branch on a random value is often mispredicted.
func putDigits(space *NumberSpace, at int, n uint64, width int) int {
	if n >= 1e8 || width > 8 {
		at, n, width = putDigits(space, at, n/1e8, max(width-8, 1)), n%1e8, 8
	}
	fours := n/1e4 | n%1e4<<32
	hundreds := fours * 10486 >> 20 & 0x0000007f0000007f // each half divided by 100
	twos := hundreds | (fours-hundreds*100)<<16
	tens := twos * 103 >> 10 & 0x000f000f000f000f // each quarter divided by 10
	digits := tens | (twos-tens*10)<<8
	zeros := min(bits.TrailingZeros64(digits)/8, 8-width)
	binary.LittleEndian.PutUint64(space[at:], (digits|0x3030303030303030)>>(zeros*8&63))
	return at + 8 - zeros
}

// Scan reads a value as Format writes it from the start of text, taking at most so many digits before the decimal point.
// It returns the value's length, or zero if the text does not begin with a value in the range.
func (n *Number) Scan(text []byte, digits int) int {
	first := 0
	if len(text) > 0 && text[0] == '-' {
		first = 1
	}
	at, size := first, uint64(0)
	for end := min(first+digits, len(text)); at < end && isDigit(text[at]); at++ {
		size = size*10 + uint64(text[at]-'0')
	}
	if at == first || text[first] == '0' && at > first+1 {
		return 0
	}
	if n.Decimals > 0 {
		if at+n.Decimals >= len(text) || text[at] != '.' {
			return 0
		}
		for _, c := range text[at+1:][:n.Decimals] {
			if size = size*10 + uint64(c-'0'); !isDigit(c) {
				return 0
			}
		}
		at += 1 + n.Decimals
	}
	value := int64(size)
	if first == 1 {
		value = -value
	}
	if value < n.Low || value > n.High || (value < 0) != (first == 1) {
		return 0
	}
	return at
}

// nearestZero returns the value that has the fewest digits.
func (n *Number) nearestZero() int64 { return min(max(n.Low, 0), n.High) }

// length bounds the length of a value.
func (n *Number) length() (shortest, longest int) {
	of := func(value int64) int { return len(n.Format(new(NumberSpace), value)) }
	return of(n.nearestZero()), max(of(n.Low), of(n.High))
}

// variesInDigits reports whether only the text that follows a value shows where it ends.
func (n *Number) variesInDigits() bool {
	least := n.nearestZero()
	return n.Decimals == 0 && digits(max(least, -least)) < n.Digits
}
