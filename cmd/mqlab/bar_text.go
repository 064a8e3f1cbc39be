package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mattn/go-runewidth"

	"mqlab/loadgen"
	"mqlab/record"
)

const (
	ellipsis = ".."
	// minSubjectWidth is the least that is worth showing of a subject.
	minSubjectWidth = 10
)

// barText returns what stands beside the progress bar, in at most width columns. Where that is too little, it leaves out words, then the
// phase, then parts of the subject, and then the subject.
func barText(p loadgen.Progress, width int) string {
	count, left := fmt.Sprintf("repetition %d", p.Done+1), ""
	if p.Round > 0 {
		count, p.Subject = position(p), ""
	} else if p.Total > 0 {
		count = fmt.Sprintf("%d/%d", p.Done+1, p.Total)
	}
	if p.Left > 0 {
		left = ", " + max(p.Left.Round(time.Second), time.Second).String()
	}
	status := count + strings.Replace(timeLeft(p), "about ", "", 1)
	named := func(subject, text string) string { return strings.TrimPrefix(subject+": "+text, ": ") }

	// There must be room for the longest phase, so that the form does not change from one phase to the next.
	withPhase := width - max(len(record.Disconnect)-len(p.Phase), 0)
	for _, text := range []string{position(p) + ", " + p.Phase + timeLeft(p), named(p.Subject, count+", "+p.Phase+status[len(count):])} {
		if runewidth.StringWidth(text) <= withPhase {
			return text
		}
	}
	if room := width - len(": "+status); p.Subject != "" && room >= min(minSubjectWidth, runewidth.StringWidth(p.Subject)) {
		return named(shortenPath(p.Subject, room), status)
	}
	for _, text := range []string{status, count + left, count} {
		if len(text) <= width {
			return text
		}
	}
	return ""
}

// shortenPath fits a subject into width columns. It shortens the longest of the parts between slashes, so that both the broker and the
// case can still be told.
func shortenPath(path string, width int) string {
	parts := strings.Split(path, "/")
	for limit := width; limit > len(ellipsis); limit-- {
		short := slices.Clone(parts)
		for i, part := range parts {
			short[i] = shorten(part, limit)
		}
		if text := strings.Join(short, "/"); runewidth.StringWidth(text) <= width {
			return text
		}
	}
	return shorten(path, width)
}

// shorten cuts out the middle of a text. It keeps more of the end, where the names of one experiment's parts differ.
func shorten(text string, width int) string {
	whole := runewidth.StringWidth(text)
	if whole <= width {
		return text
	}
	start := runewidth.Truncate(text, (width-len(ellipsis))/3, "") + ellipsis
	// TruncateLeft puts a space in place of half a wide character.
	return start + strings.TrimLeft(runewidth.TruncateLeft(text, whole-(width-runewidth.StringWidth(start)), ""), " ")
}
