package main

import (
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/mattn/go-runewidth"

	"mqlab/loadgen"
)

func TestTheTextBesideTheBarIsShortenedInSteps(t *testing.T) {
	const at80, at40 = 80 - barWidth - barMargins, 40 - barWidth - barMargins
	const long = "sensors 新版/a-very-long-case-name-with-clients-800"
	for _, c := range []struct {
		subject      string
		round, width int
		want         string
	}{
		{"bench-100", 0, 100, "bench-100: repetition 3 of 10, publish, about 1m20s left"},
		{"bench-100", 0, at80, "bench-100: 3/10, publish, 1m20s left"},
		{"sensors mosquitto/clients-800", 0, at80, "sensors mosquitto/clients-800: 3/10, 1m20s left"},
		{long, 0, at80, "sensors 新版/a-very..th-clients-800: 3/10, 1m20s left"},
		{long, 0, at40, "3/10, 1m20s"},
		{"gate head", 7, at80, "round 7, publish, at most 1m20s left"},
		{"gate head", 7, at40, "round 7"},
	} {
		p := loadgen.Progress{Subject: c.subject, Done: 2, Total: 10, Phase: "publish", Left: 80 * time.Second, Round: c.round}
		if got := barText(p, c.width); got != c.want {
			t.Errorf("in %d columns: got %q, want %q", c.width, got, c.want)
		}
	}
}

func TestTheTextBesideTheBarAlwaysFits(t *testing.T) {
	subjects := []string{"", "a", "bench-100 mqlab (process)/qos-1", strings.Repeat("新版", 50) + "/" + strings.Repeat("e\u0301", 99), strings.Repeat("ab/", 40)}
	for _, subject := range subjects {
		for _, p := range []loadgen.Progress{{}, {Done: 99_999, Total: 100_000, Left: 1000 * time.Hour}, {Round: 12, Left: time.Minute}} {
			for _, phase := range []string{"start", "disconnect", "a phase with a long name"} {
				for width := -3; width < 120; width++ {
					p.Subject, p.Phase = subject, phase
					if got := barText(p, width); runewidth.StringWidth(got) > max(width, 0) || !utf8.ValidString(got) {
						t.Fatalf("%+v in %d columns: got %q", p, width, got)
					}
				}
			}
		}
	}
}
