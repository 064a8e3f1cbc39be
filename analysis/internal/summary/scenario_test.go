package summary

import (
	"strings"
	"testing"

	"mqlab/internal/deviation"
	"mqlab/internal/metric"
	"mqlab/record"
)

func TestNoQueueWarningForAnOlderRecordWithoutConsumers(t *testing.T) {
	result := healthy()
	result.Experiment.Scenario.Protocol, result.Experiment.Scenario.Subscribers = "amqp", 0
	s := summarise(t, result)
	all := metric.Number(float64(s.Total.Counts.Published))
	if w := s.Warnings; len(w) != 1 || w[0].Code != "no_queue" || !strings.Contains(w[0].Message, all+" of "+all) {
		t.Errorf("got %v", w)
	}
	if _, measured := s.Metrics["retained_missing"]; measured {
		t.Error("retained messages count as measured")
	}

	// The routing key may then name a queue that was there before.
	result.Experiment.Broker.Kind, result.Experiment.Scenario.Load = record.Remote, map[string]string{"exchange": "default", "random-prefix": "false"}
	if w := summarise(t, result).Warnings; len(w) != 1 || !strings.Contains(w[0].Message, "Unless the broker already had queues") {
		t.Errorf("got %v", w)
	}
}

func TestDeviationsAreSummedByKindAndGroup(t *testing.T) {
	result := healthy()
	result.Repetitions[0].Deviations = []record.Deviation{{Kind: deviation.ConnectRate, Group: "a", Count: 3, Asked: 100, Got: 50}, {Kind: "of a later release"}}
	result.Repetitions[1].Deviations = []record.Deviation{
		{Kind: deviation.ConnectRate, Group: "a", Count: 3, Asked: 100, Got: 40}, {Kind: deviation.ConnectRate, Group: "b", Count: 1, Asked: 9, Got: 2},
	}
	const want = `In 2 of 5 repetitions, 6 clients in all of the group "a" connected at as little as 40/s instead of the connect-rate of 100/s; 1 client in all of the group "b"`
	if w := summarise(t, result).Warnings; len(w) != 1 || !strings.HasPrefix(w[0].Message, want) {
		t.Errorf("got %v", w)
	}
	if got := result.Repetitions[0].Deviations[0].Count; got != 3 {
		t.Errorf("summing changed a repetition's count to %d", got)
	}
}
