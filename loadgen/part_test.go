package loadgen

import (
	"strings"
	"testing"

	"mqlab/loadgen/internal/config"
)

func TestSlowConsumersAreNamed(t *testing.T) {
	s, err := config.Parse("slow.yaml", []byte("groups:\n- {name: archive, role: subscriber, count: 1, consume-delay: 1s}\n- {role: publisher, count: 1}\n"))
	if err != nil {
		t.Fatal(err)
	}
	if got := slowConsumers(&s.Cases()[0].Load); len(got) != 1 || !strings.HasPrefix(got[0].Message, "The group archive needs ") {
		t.Errorf("got %v", got)
	}
}
