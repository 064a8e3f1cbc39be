package summary

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"mqlab/record"
)

const mib = 1 << 20

// publishing returns up to 600 samples of a phase of the given length. memory gives the MiB in use at a fraction x of that time.
func publishing(seconds float64, memory func(x float64) float64) []record.Sample {
	n := min(seconds, 600)
	samples := []record.Sample{{}}
	for i := 1.0; i <= n; i++ {
		messages := int64(100 * seconds * i / n)
		samples = append(samples, record.Sample{
			AtS: seconds * i / n, Phase: record.Publish, Wave: 1, Published: messages, Delivered: messages,
			Broker: record.Usage{MemoryBytes: new(uint64(mib * memory(i/n)))}, Latency: &record.Percentiles{P50Ns: 2e5},
		})
	}
	return samples
}

// sawtooth returns a curve with roughly the given number of cycles. Each rises by about height and falls back to about zero.
func sawtooth(r *rand.Rand, cycles, height float64) func(float64) float64 {
	start, length, floor := -r.Float64()/cycles, 1/cycles, 0.0
	return func(x float64) float64 {
		for x >= start+length {
			start, length, floor = start+length, (0.8+0.4*r.Float64())/cycles, 0.1*height*r.Float64()
		}
		return floor + height*cycles*(x-start)
	}
}

func TestOnlyASteadyRiseIsGrowth(t *testing.T) {
	type curve = func(float64) float64
	const trials = 200
	for _, c := range []struct {
		name string
		// perPhase is the true growth in MiB over the whole phase.
		perPhase float64
		shape    func(*rand.Rand) curve
	}{
		{"noise", 0, func(r *rand.Rand) curve { return func(float64) float64 { return 3 * r.NormFloat64() } }},
		{"a fast sawtooth", 0, func(r *rand.Rand) curve { return sawtooth(r, 8+30*r.Float64(), 50) }},
		{"a slow sawtooth", 0, func(r *rand.Rand) curve { return sawtooth(r, 2+6*r.Float64(), 50) }},
		{"a heap that fills", 0, func(r *rand.Rand) curve {
			full := 0.1 + 0.7*r.Float64()
			return func(x float64) float64 { return 200*min(x/full, 1) + 0.2*r.Float64() }
		}},
		{"a heap that fills ever more slowly", 0, func(r *rand.Rand) curve {
			scale := 0.05 + 0.25*r.Float64()
			return func(x float64) float64 { return 200 * (1 - math.Exp(-x/scale)) }
		}},
		{"one step", 0, func(r *rand.Rand) curve {
			at := r.Float64()
			return func(x float64) float64 { return 100*math.Floor(1+x-at) + 0.2*r.Float64() }
		}},
		{"a leak", 100, func(r *rand.Rand) curve { return func(x float64) float64 { return 100*x + 0.5*r.NormFloat64() } }},
		{"a leak under a sawtooth", 200, func(r *rand.Rand) curve {
			gcCycles := sawtooth(r, 8+30*r.Float64(), 30)
			return func(x float64) float64 { return 200*x + gcCycles(x) }
		}},
	} {
		for _, seconds := range []float64{30, 12 * 3600} {
			r, verdicts := rand.New(rand.NewPCG(7, 1)), map[string]int{}
			for range trials {
				shape := c.shape(r)
				got, _ := judgeTrend(publishing(seconds, func(x float64) float64 { return 50 + shape(x) }))
				verdicts[got.verdict]++
				if rise := got.bytesPerS * seconds / mib; got.verdict == growing && c.perPhase > 0 && math.Abs(rise/c.perPhase-1) > 0.5 {
					t.Errorf("%s over %v s: a rise of %v MiB, want %v", c.name, seconds, rise, c.perPhase)
				}
			}
			t.Logf("%s over %v s: %v", c.name, seconds, verdicts)
			minDetected := 0.98
			if seconds == 30 {
				minDetected = 0.75 // 30 samples resolve a sawtooth poorly
			}
			if share := float64(verdicts[growing]) / trials; c.perPhase == 0 && share > 0.02 || c.perPhase > 0 && (share < minDetected || verdicts[level] > 0) {
				t.Errorf("%s over %v s: %v", c.name, seconds, verdicts)
			}
		}
	}
}

func TestTheFindingOnALongPhase(t *testing.T) {
	leak := func(x float64) float64 { return 50 + 120*x }
	with := func(change func(*record.Sample)) []record.Sample {
		samples := publishing(12*3600, leak)
		for i := 1; i < len(samples); i++ {
			change(&samples[i])
		}
		return samples
	}
	for want, c := range map[string]struct {
		samples []record.Sample
		verdict string
		cause   record.Cause
	}{
		"MiB an hour over the last 7.98 h of 12 h": {publishing(12*3600, leak), growing, ""},
		"may be a leak":          {publishing(12*3600, func(x float64) float64 { return 50 + 3*x }), growing, ""},
		"360 MiB a minute":       {publishing(20, leak), growing, ""},
		"the last 3.98 h":        {publishing(12*3600, func(x float64) float64 { return 50 + 100*max(x-0.6, 0) }), growing, ""},
		"levels off":             {publishing(12*3600, func(x float64) float64 { return 50 + min(400*x, 200) }), level, ""},
		"no steep growth":        {publishing(30, func(x float64) float64 { return 50 + 3*x }), level, ""},
		"not steadily":           {publishing(12*3600, func(x float64) float64 { return 50 + 9000*max(x-0.97, 0) }), unclear, ""},
		"median latency rose":    {with(func(s *record.Sample) { s.Latency.P50Ns = int64(s.AtS * 1e8) }), growing, record.BrokerBacklog},
		"Deliveries fell behind": {with(func(s *record.Sample) { s.Delivered = int64(float64(s.Delivered) * min(1, 20_000/max(s.AtS, 1))) }), growing, record.BrokerBacklog},
		"leak":                   {with(func(s *record.Sample) { s.Delivered = 0 }), growing, ""},
		"The load rose":          {with(func(s *record.Sample) { s.Connected = int64(s.AtS) }), growing, ""},
	} {
		for _, result := range []record.Result{
			{Repetitions: []record.Repetition{{Samples: c.samples}}},
			{Unfinished: []record.Unfinished{{Round: 1, Samples: c.samples}}},
		} {
			g := summarise(t, result).Growth
			if g == nil || g.Verdict != c.verdict || g.Cause != c.cause || !strings.Contains(g.Finding, want) || c.cause != "" && strings.Contains(g.Finding, "leak") {
				t.Errorf("got %+v, want %q", g, want)
			}
		}
	}
	if g := summarise(t, record.Result{Repetitions: []record.Repetition{{Samples: publishing(15, leak)}}}).Growth; g != nil {
		t.Errorf("15 s gave %+v", g)
	}
}
