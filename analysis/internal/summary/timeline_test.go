package summary

import (
	"math"
	"slices"
	"testing"

	"mqlab/analysis/internal/simulate"
	"mqlab/internal/metric"
	"mqlab/record"
)

func TestPhasesLineUpAndEndWithTheShortestRepetition(t *testing.T) {
	// The second repetition takes two seconds longer to connect, and is busier. Both then deliver 100 and 300 messages.
	var result record.Result
	for _, connecting := range []int{1, 3} {
		rep := record.Repetition{Samples: []record.Sample{{}}}
		add := func(phase record.Phase, seconds float64, delivered int64) {
			at := rep.Samples[len(rep.Samples)-1].AtS + seconds
			rep.Samples = append(rep.Samples, record.Sample{AtS: at, Phase: phase, Wave: 1, Delivered: delivered, GeneratorCPUS: at * float64(connecting)})
		}
		for range connecting {
			add(record.Connect, 1, 0)
		}
		add(record.Publish, 1, 100)
		add(record.Publish, 0.999, 350)
		add(record.Publish, 0.001, 400)
		result.Repetitions = append(result.Repetitions, rep)
	}
	s := summarise(t, result)
	timeline := NewTimeline(s)
	var got [][3]float64
	for _, p := range timeline.Rate(s, metric.Delivered, 1).Points[2:] {
		got = append(got, [3]float64{math.Round(p.X), math.Round(p.Y), math.Round(p.Hi - p.Lo)})
	}
	if want := [][3]float64{{1, 100, 0}, {2, 100, 0}, {2, 300, 0}, {3, 300, 0}}; !slices.Equal(got, want) || timeline.Spans[1].From != 1 || !timeline.Shortened {
		t.Errorf("got %v in %v, want %v", got, timeline.Spans, want)
	}
	for _, p := range timeline.Rate(s, metric.GeneratorCPU, 1).Points {
		if math.Abs(p.Y-2)+math.Abs(p.Lo-1)+math.Abs(p.Hi-3) > 1e-9 {
			t.Errorf("steady rates of 1 and 3 gave %+v", p)
		}
	}
}

func TestLatencyIsDrawnOnlyWhereEveryRepetitionHasIt(t *testing.T) {
	result := healthy()
	result.Repetitions[0].Samples[4].Latency = nil // the second of three seconds of publishing
	s := summarise(t, result)
	curve := NewTimeline(s).Latency(s, P99)
	if p := curve.Points; len(p) != 4 || !p[2].Gap || !curve.Geometric || curve.Runs != 5 || math.Abs(p[0].Lo*p[0].Hi/(p[0].Y*p[0].Y)-1) > 1e-9 {
		t.Errorf("got %+v", curve)
	}
}

func TestALongRunKeepsItsMedianAndItsPeaks(t *testing.T) {
	result := simulate.Broker{Clients: 100, Seconds: 6000, Noise: simulate.Steady(1, 0, 1)}.Result(1)
	samples := result.Repetitions[0].Samples
	for i := 10; i < 6000; i += 5 {
		samples[i].Latency = &record.Percentiles{P50Ns: 9e6, P99Ns: 2e7}
	}
	samples[3001].Broker.MemoryBytes = new(uint64(1 << 30))
	s := summarise(t, result)
	timeline := NewTimeline(s)
	rate := timeline.Rate(s, metric.Delivered, 1).Points
	if len(rate) > 2*maxCells+10 || math.Abs(rate[len(rate)/2].Y-500) > 1e-6 {
		t.Errorf("%d points, with %v in the middle", len(rate), rate[len(rate)/2])
	}
	for want, curve := range map[float64]Curve{0.1: timeline.Latency(s, P50), 0.9: timeline.Latency(s, P99), 20: timeline.HighestLatency(s, P99)} {
		if got := curve.Points[len(curve.Points)/2].Y; got != want {
			t.Errorf("got %v ms, want %v", got, want)
		}
	}
	var peak float64
	for _, p := range timeline.Memory(s, metric.BrokerMemory).Points {
		peak = max(peak, p.Y)
	}
	if peak != 1<<30 {
		t.Errorf("the memory peaks at %v", peak)
	}
}
