package plan

import (
	"testing"

	"mqlab/loadgen/internal/config"
)

func TestOverwhelmed(t *testing.T) {
	// Four publishers send 200 a second, half of them to a, and a slow consumer takes 50.
	for subscribers, want := range map[string]bool{
		"count: 1, topics: a":                               false,
		"count: 3, topics: a, consume-delay: 20ms":          true,
		"count: 2, topics: $share/g/a, consume-delay: 20ms": true,
		"count: 3, topics: $share/g/a, consume-delay: 20ms": false,
		"count: 3, topics: $share/g/+, consume-delay: 20ms": true,
		"count: 1, topics: c, consume-delay: 20ms":          false,
	} {
		study, err := config.Parse("s.yaml", []byte("protocol: mqtt-5\ngroups:\n"+
			"- {role: publisher, count: 4, rate: 50, topics: [a, b]}\n- {role: subscriber, "+subscribers+"}"))
		if err != nil {
			t.Fatal(err)
		}
		if got := expand(t, study.Cases()[0].Load).OverloadedSubscribers(); (got != nil) != want {
			t.Errorf("%s: got %+v, want one: %v", subscribers, got, want)
		}
	}
}
