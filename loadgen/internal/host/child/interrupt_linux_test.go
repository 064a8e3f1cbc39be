package child

import (
	"regexp"
	"strconv"
	"testing"

	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/stub"
)

// Without a port, as where listeners cannot be found, the script gets the signal together with the program, and ends first.
func TestTerminateOutlastsAScriptAndFinalCPUHasTheShutdown(t *testing.T) {
	eachTrackingMethod(t, func(t *testing.T, tracking string) {
		c, client := serve(t, tracking, "%s %s; exit 1", Spec{})
		client.Ask("on-term 200")
		if err := c.Terminate(t.Context(), 0); err != nil {
			t.Fatal(err)
		}
		if err := c.Kill(t.Context()); err != nil {
			t.Fatal(err)
		}
		match := regexp.MustCompile(`shut down after (\S+)`).FindStringSubmatch(c.Output())
		if match == nil {
			t.Fatalf("it did not shut down: %q", c.Output())
		}
		used, _ := strconv.ParseFloat(match[1], 64)
		stub.Within(t, "the final CPU time", c.FinalCPU().TotalS, used, 0.1, 0)
	})
}

func TestFreezeStopsATreeThatKeepsForking(t *testing.T) {
	eachTrackingMethod(t, func(t *testing.T, tracking string) {
		c, client := serve(t, tracking, "while :; do /bin/true; done & %s %s", Spec{})
		for range 10 {
			if err := c.Freeze(t.Context()); err != nil {
				t.Fatal(err)
			}
			members := proc.ReadAll(c.Tree().Members())
			for id, p := range members {
				if isSubreaper := c.tree.Subreaper && id == c.tree.Root; !p.Ended && p.Stopped == isSubreaper {
					t.Errorf("of %d processes, %+v is in the wrong state", len(members), p)
				}
			}
			if err := c.Thaw(t.Context()); err != nil {
				t.Fatal(err)
			}
			client.Ask("ping")
		}
	})
}
