package ledger

import (
	"slices"
	"sort"
)

// Range is the sequence numbers from From up to, and without, To. The ranges of a list are in order, and do not touch.
type Range struct{ From, To int64 }

// firstEndingAfter returns the index of the first range that holds n or a higher number.
func firstEndingAfter(ranges []Range, n int64) int {
	return sort.Search(len(ranges), func(i int) bool { return ranges[i].To > n })
}

// withNumber adds a number that the ranges do not hold.
func withNumber(ranges []Range, n int64) []Range {
	i := firstEndingAfter(ranges, n)
	extendsLower, extendsUpper := i > 0 && ranges[i-1].To == n, i < len(ranges) && ranges[i].From == n+1
	switch {
	case extendsLower && extendsUpper:
		ranges[i-1].To = ranges[i].To
		return slices.Delete(ranges, i, i+1)
	case extendsLower:
		ranges[i-1].To++
	case extendsUpper:
		ranges[i].From--
	default:
		return slices.Insert(ranges, i, Range{n, n + 1})
	}
	return ranges
}

// within returns the parts of the ranges that lie in another.
func within(ranges []Range, bounds Range) (parts []Range) {
	for i := firstEndingAfter(ranges, bounds.From); i < len(ranges) && ranges[i].From < bounds.To; i++ {
		parts = append(parts, Range{max(ranges[i].From, bounds.From), min(ranges[i].To, bounds.To)})
	}
	return parts
}

// countBetween returns how many of the ranges' numbers lie from one number up to another.
func countBetween(ranges []Range, from, to int64) (n int64) {
	for _, r := range ranges {
		n += max(0, min(r.To, to)-max(r.From, from))
	}
	return n
}
