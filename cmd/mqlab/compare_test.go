package main

import (
	"maps"
	"testing"
)

func TestParseEffects(t *testing.T) {
	got, err := parseEffects([]string{"10", "latency_p99_ms=25%", "lost = 0.5 %", "duplicated=0", "foreign=1e4"})
	if want := map[string]float64{"": 0.1, "latency_p99_ms": 0.25, "lost": 0.005, "duplicated": 0, "foreign": 100}; err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	for _, flag := range []string{"0.05", "-5%", "much", "lost=", "NaN%", "Inf", "5%%", "10001%"} {
		if got, err := parseEffects([]string{flag}); err == nil {
			t.Errorf("%q was read as %v", flag, got)
		}
	}
}
