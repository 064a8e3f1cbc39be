package summary

import (
	"cmp"
	"fmt"
	"strings"
)

func incomplete(s *Summary) string {
	if s.Runs >= s.Scenario.Repeat && s.Experiment.Failure == "" {
		return ""
	}
	cause := cmp.Or(strings.TrimRight(s.Experiment.Failure, ". \n"), "it was stopped, or is still running")
	return fmt.Sprintf("The experiment finished %d of %s, and only those count. Run it again for the rest. The cause: %s.", s.Runs, Counted(s.Scenario.Repeat, "repetition"), cause)
}
