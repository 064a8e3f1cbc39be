package verdict

import (
	"slices"
	"strings"
	"testing"

	"mqlab/analysis/internal/simulate"
	"mqlab/record"
)

func tallies(change func(*record.Tally)) edit {
	return func(r *record.Result) {
		for i := range r.Repetitions {
			change(&r.Repetitions[i].Tally)
		}
	}
}

func joined(rows []Row) string {
	var names []string
	for _, row := range rows {
		names = append(names, row.Name)
	}
	return strings.Join(names, " ")
}

func TestTheGatedMetricsFitTheLoad(t *testing.T) {
	const (
		costs = " broker_cpu_s broker_memory_peak_bytes"
		pairs = "delivered_per_s latency_p50_ms latency_p99_ms"
		acks  = "published_per_s ack_p50_ms ack_p99_ms disconnects"
	)
	acknowledged := tallies(func(t *record.Tally) { t.Ack, t.Subscribe = t.Latency, t.Latency })
	unacknowledged := tallies(func(t *record.Tally) { t.Ack = record.Histogram{} })
	closedLoop := func(r *record.Result) { r.Experiment.Scenario.ClosedLoop = true }
	for name, c := range map[string]struct {
		both, head   []edit
		gated, worse string
	}{
		"pairs at QoS 1":      {[]edit{acknowledged}, nil, "lost " + pairs + costs, ""},
		"publishers":          {[]edit{simulate.OnlyPublishers}, nil, acks + costs, ""},
		"publishers at QoS 0": {[]edit{simulate.OnlyPublishers, unacknowledged}, nil, "published_per_s disconnects" + costs, ""},
		"publishers at max":   {[]edit{simulate.OnlyPublishers, closedLoop}, nil, acks + " broker_cpu_per_publish_ns broker_memory_peak_bytes", ""},
		"a head that refuses": {[]edit{simulate.OnlyPublishers}, []edit{tallies(func(t *record.Tally) { t.Counts.Refused = 9 })}, "refused " + acks + costs, "refused"},
		"subscribers":         {[]edit{simulate.OnlySubscribers}, nil, "received_per_s disconnects" + costs, ""},
		"a head that turns idle clients away": {[]edit{simulate.OnlyIdle}, []edit{tallies(func(t *record.Tally) { t.Counts.ConnectFailures = 9 })},
			"connect_failures disconnects" + costs, "connect_failures"},
		"a head that drains slowly": {[]edit{simulate.Offline(0.2)}, []edit{simulate.Offline(0.3)},
			"lost delivered_per_s backlog_drained_per_s latency_p50_ms latency_p99_ms return_s" + costs, "backlog_drained_per_s"},
		"a head that drops wills": {[]edit{tallies(func(t *record.Tally) { t.Counts.WillsSet = 1 })}, []edit{tallies(func(t *record.Tally) { t.Counts.WillsMissing = 1 })},
			"lost wills_missing wills_unexpected " + pairs + costs, "wills_missing"},
	} {
		got := Compare(side(t, "a", 0.005, 1, c.both...), side(t, "b", 0.005, 1, slices.Concat(c.both, c.head)...), Rules{})
		gated := slices.DeleteFunc(slices.Clone(got.Metrics), func(r Row) bool { return !r.Gated })
		if joined(gated) != c.gated || joined(got.Gated(Worse)) != c.worse || got.Verdict == None || got.warns("not_gated") {
			t.Errorf("%s: gated %q, of which %q worse; %v %v", name, joined(gated), joined(got.Gated(Worse)), got.Reasons, got.Warnings)
		}
		if want := 1 - 0.01/float64(len(gated)); got.Confidence != want {
			t.Errorf("%s: the confidence is %v, want %v", name, got.Confidence, want)
		}
	}
}

func TestABaseWithoutAcknowledgementTimesStillGetsAVerdict(t *testing.T) {
	older := side(t, "a", 0.005, 1, simulate.OnlyPublishers, tallies(func(t *record.Tally) { t.Ack = record.Histogram{} }))
	if c := Compare(older, side(t, "b", 0.005, 1, simulate.OnlyPublishers), Rules{}); c.Verdict != Same || !c.warns("not_gated") {
		t.Errorf("got %s, %v, %v", c.Verdict, c.Reasons, c.Warnings)
	}
}

func TestAGateRequiresRatesAndCostsButNoTimes(t *testing.T) {
	edits := []edit{simulate.OnlyPublishers, simulate.Offline(0.2)}
	c := Compare(gateSide(t, "a", 50, nil, edits...), gateSide(t, "b", 50, nil, edits...), Rules{})
	required := joined(slices.DeleteFunc(slices.Clone(c.Metrics), func(r Row) bool { return !r.Required }))
	if want := "published_per_s backlog_drained_per_s disconnects broker_cpu_s broker_cpu_per_publish_ns broker_memory_peak_bytes"; required != want || !c.Settled() {
		t.Errorf("got %q, settled %v; want %q", required, c.Settled(), want)
	}
}

func TestDifferentTransportsAreWarnedOf(t *testing.T) {
	tls := func(version, cipher, keyExchange string) edit {
		return simulate.OverTLS(record.TLS{Version: version, Cipher: cipher, KeyExchange: keyExchange})
	}
	for name, c := range map[string]struct {
		head edit
		want string
	}{
		"the same":         {tls("1.3", "AES", "X25519"), ""},
		"only unverified":  {simulate.OverTLS(record.TLS{Version: "1.3", Cipher: "AES", KeyExchange: "X25519", Unverified: true}), ""},
		"an older record":  {func(*record.Result) {}, ""},
		"plain":            {func(r *record.Result) { r.Experiment.Broker.Transport = "tcp" }, "different_transports"},
		"the version":      {tls("1.2", "AES", "X25519"), "different_tls"},
		"the cipher":       {tls("1.3", "ChaCha", "X25519"), "different_tls"},
		"the key exchange": {tls("1.3", "AES", "X25519MLKEM768"), "different_tls"},
	} {
		var got string
		for _, w := range SetupWarnings(side(t, "a", 0, 1, tls("1.3", "AES", "X25519")), side(t, "b", 0, 1, c.head), "a", "b") {
			got += w.Code
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
