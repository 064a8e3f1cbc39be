package summary

import (
	"slices"
	"strings"
	"testing"

	"mqlab/analysis/internal/chart"
	"mqlab/analysis/internal/simulate"
	"mqlab/internal/deviation"
	"mqlab/record"
)

// exact summarises two repetitions without noise, in each of which 100 clients exchange 1,500 messages in 3 s.
func exact(t *testing.T, edits ...edit) *Summary {
	t.Helper()
	result := simulate.Broker{Label: "b", Clients: 100, Seconds: 3, Noise: simulate.Steady(1, 0, 1)}.Result(2)
	for _, e := range edits {
		e(&result)
	}
	return summarise(t, result)
}

func setting(key, value string) edit {
	return func(r *record.Result) { r.Experiment.Scenario.Load[key] = value }
}

func TestFindingsFitTheLoad(t *testing.T) {
	const (
		published = "Published 3,000 messages in 2 repetitions, with no subscriber expected to receive them. The publish rate was 500/s"
		acked     = "Acknowledgement time was 100 µs at the median and 900 µs at p99."
		delivered = "Delivered 3,000 messages in 2 repetitions"
		latency   = "Over all timed messages, latency was 100 µs at the median and 900 µs at p99"
		returned  = ", including the time for which subscribers were offline. The clients that had been offline took 100 ms to return, and their backlog drained at 800/s."
	)
	unacknowledged := func(r *record.Result) {
		r.Repetitions[0].Ack, r.Repetitions[1].Ack = record.Histogram{}, record.Histogram{}
	}
	excuse := counts(func(c *record.Counts) { c.Excused = 7 })
	wills := func(missing, unexpected int64) edit {
		return counts(func(c *record.Counts) {
			c.WillsSet, c.WillsExpected, c.WillsMissing, c.WillsUnexpected = 9, 40, missing, unexpected
		})
	}
	for name, c := range map[string]struct {
		edits          []edit
		want, warnings string
	}{
		"pairs":               {nil, delivered + ", with none lost. " + latency + ".", ""},
		"publishers":          {[]edit{simulate.OnlyPublishers}, published + ". " + acked, ""},
		"publishers at QoS 0": {[]edit{simulate.OnlyPublishers, unacknowledged, setting("qos", "0")}, published + ". Nothing is acknowledged at QoS 0 or without confirms, so that rate shows what was sent, and not what the broker accepted.", ""},
		"publishers at QoS 1, in a record without acknowledgement times": {[]edit{simulate.OnlyPublishers, unacknowledged}, published + ".", ""},
		"refused publishers": {[]edit{simulate.OnlyPublishers, counts(func(c *record.Counts) { c.Refused = 750 })},
			"The broker refused 750 of 3,000 published messages. " + published + ", including the 25% that the broker refused. " + acked, "refused"},
		"subscribers": {[]edit{simulate.OnlySubscribers},
			"Received 3,000 messages from outside in 2 repetitions. The rate received was 500/s, over all subscribers. Subscribe time was 3 ms at the median and 3 ms at p99.", ""},
		"idle clients": {[]edit{simulate.OnlyIdle}, "Made 200 connections and published nothing in 2 repetitions. Connect time was 2 ms at the median and 2 ms at p99.", ""},
		"a backlog":    {[]edit{simulate.Offline(0.25)}, delivered + ", with none lost. " + latency + returned, ""},
		"excused while offline": {[]edit{simulate.Offline(0.25), excuse},
			delivered + ", with none lost; the broker did not have to keep another 7 for subscribers that were offline. " + latency + returned, ""},
		"excused while offline or away": {[]edit{simulate.Offline(0.25), excuse, setting("others.stay", "1s")},
			delivered + "; another 7 did not arrive and did not have to. " + latency + returned, "excused"},
		"wills": {[]edit{wills(0, 0)}, delivered + ", with none lost. " + latency + ". Every will that was owed arrived (40).", ""},
		"wrong wills": {[]edit{wills(3, 1)}, "3 of 40 wills that subscribers were owed never arrived. 1 will arrived without cause. " + delivered + ". " + latency + ".",
			"wills_missing wills_unexpected"},
	} {
		s := exact(t, c.edits...)
		var codes []string
		for _, w := range s.Warnings {
			codes = append(codes, w.Code)
		}
		if got, _, _ := strings.Cut(s.Finding, " The broker used "); got != c.want || strings.Join(codes, " ") != c.warnings {
			t.Errorf("%s:\n got %s %v\nwant %s [%s]", name, got, codes, c.want, c.warnings)
		}
		if severe := slices.ContainsFunc(s.Problems(""), Problem.Severe); severe != (name == "wrong wills") {
			t.Errorf("%s: severe is %v", name, severe)
		}
	}
	if got := exact(t, simulate.OnlyIdle).Finding; !strings.HasSuffix(got, " Each client cost it 60.1 µs of CPU to connect, and 1.95 KiB of memory.") {
		t.Errorf("got %s", got)
	}
}

func TestIdleClientsCountAmongThoseThatWereDropped(t *testing.T) {
	dropped := func(r *record.Result) {
		r.Experiment.Scenario.Idle, r.Repetitions[0].Counts.Disconnects = 5, 100
		for i := 4; i < len(r.Repetitions[0].Samples); i++ {
			r.Repetitions[0].Samples[i].Connected = 0
		}
	}
	if got := exact(t, dropped).Finding; !strings.HasPrefix(got, "100 connections ended unexpectedly.") {
		t.Errorf("got %s", got)
	}
}

func TestOfflineDeviations(t *testing.T) {
	for kind, want := range map[string]string{
		deviation.NeverOffline:    "never went offline, as that was due at 4 s and publishing ended at 3 s.",
		deviation.OfflineCutShort: "came back early, after as little as 3 s offline instead of 4 s.",
		deviation.OfflineMissed:   "left too late to be offline for even half of the 4 s asked for.",
	} {
		s := exact(t, func(r *record.Result) {
			r.Repetitions[0].Deviations = []record.Deviation{{Kind: kind, Group: "g", Count: 2, Asked: 4, Got: 3}}
		})
		if want = `In 1 of 2 repetitions, 2 clients of the group "g" ` + want; !strings.HasPrefix(s.Finding, want) {
			t.Errorf("got %s, want %s", s.Finding, want)
		}
	}
}

func TestTheTimelineMarksTheTimeOffline(t *testing.T) {
	timeline := NewTimeline(exact(t, simulate.Offline(0.25)))
	start := timeline.Spans[2].From // baseline, connect, publish
	if want := []chart.Span{{Name: "sensors offline", From: start + 0.5, To: start + 1}}; start != 1.04 || !slices.Equal(timeline.Offline, want) {
		t.Errorf("got %v, want %v", timeline.Offline, want)
	}
}

func TestLagWhilePublishersReturnIsNotTheGenerators(t *testing.T) {
	late := func(r *record.Result) {
		for i := range r.Repetitions {
			r.Repetitions[i].SendLag = record.Histogram{MinNs: 8e7, MaxNs: 8e7, Buckets: [][2]int64{{8e7, 1500}}}
		}
	}
	for role, want := range map[string]bool{"publisher": false, "subscriber": true} {
		if _, got := exact(t, simulate.Offline(0.25), late, setting("sensors.role", role)).warningFor("generator_late"); got != want {
			t.Errorf("with offline %ss, generator_late is given: %v", role, got)
		}
	}
}
