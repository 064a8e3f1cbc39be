package quantity

import (
	"math"
	"strings"
	"testing"
)

type reader = func(string) (float64, error)

func TestReadsAsMeant(t *testing.T) {
	for _, c := range []struct {
		read reader
		want map[string]float64
	}{
		{Count, map[string]float64{"100": 100, "010": 10, "1_000": 1000, "1 000": 1000, "1\u202f000": 1000, "1'000": 1000, "1e3": 1000, "1.1k": 1100, "2M": 2e6, "100.0": 100, " +7 ": 7}},
		{Size, map[string]float64{"64": 64, "64B": 64, "64 bytes": 64, "1KiB": 1024, "1 kB": 1000, "1KB": 1000, "1\u00a0KiB": 1024, "1.5MiB": 3 << 19, "1.1kB": 1100, "512Mi": 512 << 20}},
		{Seconds, map[string]float64{"0": 0, "0s": 0, "1m30s": 90, "1m 30s": 90, "1.5 min": 90, "500ms": 0.5, "10 s": 10, "250µs": 0.00025, "2H": 7200, "1d": 86400}},
		{Rate, map[string]float64{"10": 10, "10/s": 10, "10 / s": 10, "600/min": 10, "10 msg/s": 10, "10 per second": 10, "10Hz": 10, "1/5ms": 200, "1/3s": 1.0 / 3, "2k/s": 2000, ".5": 0.5}},
	} {
		for text, want := range c.want {
			if got, err := c.read(text); got != want || err != nil {
				t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
			}
		}
	}
}

func TestRefusesWithARemedy(t *testing.T) {
	for _, c := range []struct {
		read reader
		want map[string]string
	}{
		{Count, map[string]string{"1,000": "write 1000 if the comma marks thousands", "1,5": "write 15 or 1.5", "1.000": "write 1000", "1.5": "whole number", "-1": "negative", "": "whole number", "0x10": "whole number", "1e999": "whole number", ".inf": "whole number"}},
		{Size, map[string]string{"1K": "1KB for powers of 1000, or 1KiB", "512m": "512MiB", "0.5": "whole number of bytes", "1,5 kB": "ambiguous", "1.024": "ambiguous", "big": "a size"}},
		{Seconds, map[string]string{"10": "write 10s", "1m30": "write 1m30s", "1:30": "a duration", "1,5s": "ambiguous", "s": "a duration", "-1s": "negative"}},
		{Rate, map[string]string{"1,000/s": "ambiguous", "10/0s": "a rate", "5ms": "1/5ms", "10/": "a rate", "NaN": "a rate", "n/a": `"n/a" is not`}},
	} {
		for text, want := range c.want {
			if got, err := c.read(text); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v, %v; want an error with %q", text, got, err, want)
			}
		}
	}
}

func TestPercent(t *testing.T) {
	for text, want := range map[string]float64{
		"30%": 30, "0%": 0, "250%": 250, "12.5 %": 12.5, " 5\u00a0% ": 5, "+5%": 5, "5.%": 5, ".5%": 0.5, "010%": 10, "1.000%": 1, "5e-1%": 0.5,
		"1_000%": 1000, "1 000 %": 1000, "1'000%": 1000, "1__0%": 10, "1.2_5%": 1.25, "0x1p2%": 4, "-0%": 0,
	} {
		if got, err := Percent(text); got != want || math.Signbit(got) || err != nil {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	const other = "is not a percentage, such as 30%"
	for text, want := range map[string]string{
		"30": other, "0.3": other, "": other, "%": other, "5%%": other, "5k%": other, "NaN%": other, "Inf%": other, "1e999%": other,
		"-5%": "is negative", "1,5%": "write 15% or 1.5%",
	} {
		if got, err := Percent(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want an error with %q", text, got, err, want)
		}
	}
}

func TestWritesWhatItReadsBack(t *testing.T) {
	for _, c := range []struct {
		read   reader
		format func(float64) string
		texts  []string
	}{
		{Size, FormatSize, []string{"0", "1024", "1000000", "4MiB"}},
		{Seconds, FormatSeconds, []string{"0s", "100ms", "250us", "10s", "1m", "1m30s", "10m", "2h", "2h10m", "1h0m10s"}},
		{Rate, FormatRate, []string{"10", "0.5", "1/m", "20/m", "1/7s", "100000000"}},
	} {
		for _, text := range c.texts {
			if n, err := c.read(text); err != nil || c.format(n) != text {
				t.Errorf("%q came back as %q, %v", text, c.format(n), err)
			}
		}
	}
}
