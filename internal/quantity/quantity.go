// Package quantity reads numbers, sizes, durations and rates as people write them, and writes each in one canonical form.
//
// Ambiguous text is refused with an error that says how to write it instead.
package quantity

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"

	"mqlab/internal/lazy"
)

var (
	leading  = lazy.Regexp(`^\+?((?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?) ?(.*)$`)
	comma    = lazy.Regexp(`[0-9],[0-9]`)
	grouped  = lazy.Regexp(`^[0-9]{1,3}(?:[ '’][0-9]{3})+\b`)
	dotted   = lazy.Regexp(`^[1-9][0-9]{0,2}(\.[0-9]{3})+$`)
	nonDigit = lazy.Regexp(`[^0-9]`)
)

// normalizeSpaces trims text and replaces every run of spaces, including no-break spaces, with one plain space.
func normalizeSpaces(text string) string { return strings.Join(strings.Fields(text), " ") }

// split returns the number at the start of text and the text after it. An error says that text is not want.
func split(text, want string) (float64, string, error) {
	text = normalizeSpaces(text)
	if comma().MatchString(text) {
		whole, decimal := strings.ReplaceAll(text, ",", ""), strings.ReplaceAll(text, ",", ".")
		if dotted().MatchString(decimal) { // The form with a point would be ambiguous too.
			return 0, "", fmt.Errorf("%.40q is ambiguous; write %.40s if the comma marks thousands", text, whole)
		}
		return 0, "", fmt.Errorf("%.40q is ambiguous; write %.40s or %.40s", text, whole, decimal)
	}
	if strings.HasPrefix(text, "-") {
		return 0, "", fmt.Errorf("%.40q is negative; write %s", text, want)
	}
	m := leading().FindStringSubmatch(grouped().ReplaceAllStringFunc(text, func(s string) string { return nonDigit().ReplaceAllString(s, "") }))
	if m == nil {
		return 0, "", notA(text, want)
	}
	n, err := strconv.ParseFloat(strings.ReplaceAll(m[1], "_", ""), 64)
	if err != nil {
		return 0, "", notA(text, want)
	}
	return n, m[2], nil
}

func notA(text, want string) error { return fmt.Errorf("%.40q is not %s", text, want) }

// Number reads a number that is not negative, such as 1.5, 1_000, 1e3 or 10k.
func Number(text string) (float64, error) { return number(text, "a number, such as 100") }

func number(text, want string) (float64, error) {
	n, unit, err := split(text, want)
	if err != nil {
		return 0, err
	}
	scale, ok := map[string]float64{"": 1, "k": 1e3, "K": 1e3, "M": 1e6}[unit]
	if !ok {
		return 0, notA(text, want)
	}
	return round(n * scale), nil
}

// round removes the floating-point error that scaling leaves in the last digits, so that 1.1k is 1100.
func round(n float64) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(n, 'g', 15, 64), 64)
	return rounded
}

// Count reads a whole number.
func Count(text string) (float64, error) {
	const want = "a whole number, such as 100"
	if err := dottedThousands(text); err != nil {
		return 0, err
	}
	n, err := number(text, want)
	if err == nil && n != math.Trunc(n) {
		return 0, notA(text, want)
	}
	return n, err
}

func dottedThousands(text string) error {
	if text = normalizeSpaces(text); dotted().MatchString(text) {
		return fmt.Errorf("%.40q is ambiguous; write %.40s if the point marks thousands", text, strings.ReplaceAll(text, ".", ""))
	}
	return nil
}

// Percent reads a percentage that is not negative, and returns 30 for 30%. The number may also be in Go's syntax.
func Percent(text string) (float64, error) {
	const want = "a percentage, such as 30%"
	digits, marked := strings.CutSuffix(strings.TrimSpace(text), "%")
	if n, err := strconv.ParseFloat(strings.TrimSpace(digits), 64); marked && err == nil && n >= 0 && !math.IsInf(n, 0) {
		return math.Abs(n), nil // -0 becomes 0
	}
	n, unit, err := split(text, want)
	if err == nil && unit != "%" {
		return 0, notA(text, want)
	}
	return n, err
}

// FormatNumber writes n without an exponent.
func FormatNumber(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }

var sizeUnits = map[string]float64{
	"": 1, "b": 1, "byte": 1, "bytes": 1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30,
}

// Size reads a number of bytes, such as 64, 1 kB (1000) or 1KiB (1024).
func Size(text string) (float64, error) {
	const want = "a size, such as 64, 1kB or 1KiB"
	if err := dottedThousands(text); err != nil {
		return 0, err
	}
	n, unit, err := split(text, want)
	if err != nil {
		return 0, err
	}
	scale, ok := sizeUnits[strings.ToLower(unit)]
	if _, short := sizeUnits[strings.ToLower(unit)+"ib"]; short {
		prefix := FormatNumber(n) + strings.ToUpper(unit)
		return 0, fmt.Errorf("%.40q is ambiguous; write %sB for powers of 1000, or %siB for powers of 1024", text, prefix, prefix)
	}
	if !ok {
		return 0, notA(text, want)
	}
	if n = round(n * scale); n != math.Trunc(n) {
		return 0, notA(text, "a whole number of bytes")
	}
	return n, nil
}

// FormatSize writes a whole number of mebibytes in MiB, and any other size in bytes.
func FormatSize(bytes float64) string {
	if bytes > 0 && math.Mod(bytes, 1<<20) == 0 {
		return FormatNumber(bytes/(1<<20)) + "MiB"
	}
	return FormatNumber(bytes)
}

var timeUnits = map[string]time.Duration{
	"ns": time.Nanosecond, "us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond,
	"ms": time.Millisecond, "msec": time.Millisecond, "millisecond": time.Millisecond, "milliseconds": time.Millisecond,
	"s": time.Second, "sec": time.Second, "secs": time.Second, "second": time.Second, "seconds": time.Second,
	"m": time.Minute, "min": time.Minute, "mins": time.Minute, "minute": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hr": time.Hour, "hour": time.Hour, "hours": time.Hour,
	"d": 24 * time.Hour, "day": 24 * time.Hour, "days": 24 * time.Hour,
}

// Seconds reads a duration, such as 500ms, 10 s or 1m30s. Only 0 needs no unit.
func Seconds(text string) (float64, error) {
	const want = "a duration, such as 500ms, 10s or 1m30s"
	if len(text) > 100 {
		return 0, notA(text, want)
	}
	var ns float64
	for rest, first := text, true; first || rest != ""; first = false {
		n, tail, err := split(rest, want)
		if err != nil && first {
			return 0, err
		}
		rest = strings.TrimLeftFunc(tail, unicode.IsLetter)
		unit, ok := timeUnits[strings.ToLower(tail[:len(tail)-len(rest)])]
		switch {
		case err == nil && tail == "" && n == 0 && first:
			return 0, nil
		case err == nil && tail == "":
			return 0, fmt.Errorf("%.40q has no unit; write %ss, or use ms, m or h", text, normalizeSpaces(text))
		case !ok:
			return 0, notA(text, want)
		}
		ns += n * float64(unit)
	}
	return math.Round(ns) / 1e9, nil
}

// Duration converts seconds to the nearest time.Duration.
func Duration(seconds float64) time.Duration { return time.Duration(math.Round(seconds * 1e9)) }

// FormatSeconds writes a duration such as 1m or 1m30s.
func FormatSeconds(seconds float64) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m", "µ", "u").Replace(Duration(seconds).String())
}

var countNoun = lazy.Regexp(`(?i) ?(msgs?|messages?|clients?|hz)$`)

// Rate reads a rate and returns it per second. It takes forms such as 10, 10/s, 600/min or 1/5ms.
func Rate(text string) (float64, error) {
	const want = "a rate, such as 10, 10/s, 600/m or 1/5ms"
	amount, period, per := strings.Cut(strings.Replace(normalizeSpaces(text), " per ", "/", 1), "/")
	n, err := number(countNoun().ReplaceAllString(normalizeSpaces(amount), ""), want)
	if !per || err != nil && comma().MatchString(amount) {
		return n, err
	} else if err != nil {
		return 0, notA(text, want)
	}
	if _, bare := timeUnits[strings.ToLower(normalizeSpaces(period))]; bare {
		period = "1" + period
	}
	seconds, err := Seconds(period)
	if err != nil || seconds == 0 {
		return 0, notA(text, want)
	}
	return roundIfShort(n / seconds), nil
}

// roundIfShort rounds n if the result is a short decimal. Otherwise it keeps every digit, so that 3 × 1/3 is still 1.
func roundIfShort(n float64) float64 {
	if len(strconv.FormatFloat(round(n), 'e', -1, 64)) < 14 {
		return round(n)
	}
	return n
}

// FormatRate writes a rate per second. If that takes many digits, it uses a shorter exact form such as 20/m or 1/7s.
func FormatRate(perSecond float64) string {
	text := FormatNumber(perSecond)
	if len(text) > 8 && perSecond != math.Trunc(perSecond) {
		for _, other := range []string{FormatNumber(round(perSecond*60)) + "/m", "1/" + FormatSeconds(1/perSecond)} {
			if n, err := Rate(other); err == nil && n == perSecond && len(other) < len(text) {
				text = other
			}
		}
	}
	return text
}
