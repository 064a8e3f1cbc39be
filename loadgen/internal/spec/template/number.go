package template

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// Number is a range of numbers with a fixed count of decimals. Its values are scaled to be whole: 1.5 with two decimals is 150.
type Number struct {
	Low, High int64
	Decimals  int
	// Digits is the most digits that a value has before its decimal point.
	Digits int
}

// maxDigits is the most digits in a bound of {random A..B}. The difference of two such bounds fits in 63 bits.
const maxDigits = 18

// NumberSpace has room for the text of any Number.
type NumberSpace [24]byte

var (
	meantAsRandom = regexp.MustCompile(`^\s*(?i:random)(?:$|[^\pL_-]|-\d)`)
	randomField   = regexp.MustCompile(`^random +(-?(?:0|[1-9]\d*))(?:\.(\d+))? *\.\. *(-?(?:0|[1-9]\d*))(?:\.(\d+))? *$`)
)

func newNumber(low, high int64, decimals int) Number {
	return Number{low, high, decimals, max(digits(max(-low, high))-decimals, 1)}
}

func digits(n int64) int { return len(strconv.FormatInt(n, 10)) }

func isDigit(c byte) bool { return c-'0' <= 9 }

func parseRandom(name string) (Number, error) {
	m := randomField.FindStringSubmatch(name)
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

const digitPairs = "00010203040506070809101112131415161718192021222324252627282930313233343536373839404142434445464748495051525354555657585960616263646566676869707172737475767778798081828384858687888990919293949596979899"

// Format writes a value at the end of space, and returns that part of it.
func (n *Number) Format(space *NumberSpace, value int64) []byte {
	at, rest := len(space), uint64(max(value, -value))
	if n.Decimals > 0 {
		for range n.Decimals {
			at--
			space[at], rest = byte('0'+rest%10), rest/10
		}
		at--
		space[at] = '.'
	}
	for ; rest >= 100; rest /= 100 {
		at -= 2
		copy(space[at:at+2], digitPairs[rest%100*2:][:2])
	}
	at -= 2
	if copy(space[at:at+2], digitPairs[rest*2:][:2]); rest < 10 {
		at++
	}
	if value < 0 {
		at--
		space[at] = '-'
	}
	return space[at:]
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
