package record

// Fault is something that mqlab broke on purpose. Its times are in seconds from the start of its wave's publishing, the warm-up included.
type Fault struct {
	// Action is "stop", "kill", "power-loss", "pause", "reset" or "cut". Later releases may add actions.
	Action string `json:"action"`
	// Node, from 1, or Group is set where the fault was limited to one.
	Node  int    `json:"node,omitempty"`
	Group string `json:"group,omitempty"`
	Wave  int    `json:"wave"`
	// AtS and ForS are what the scenario asked for.
	AtS  float64 `json:"at_s"`
	ForS float64 `json:"for_s"`
	// BeganS and EndedS are what happened. A fault that restarts the broker ends when the broker is launched again, before it answers.
	BeganS float64 `json:"began_s"`
	EndedS float64 `json:"ended_s"`
	// AnsweredS is when the broker first completed a handshake after a fault that was done to it.
	AnsweredS *float64 `json:"answered_s,omitempty"`
	// RecoveredS is when all clients were back and the deliveries had caught up. It is nil if that never happened, and Problem then says why.
	RecoveredS *float64 `json:"recovered_s,omitempty"`
	// Problem is a clause such as "the broker exited with status 1 after its restart".
	Problem string `json:"problem,omitempty"`
}

// Outage is a time in which deliveries were due and none was made, to any subscriber. Its times are like those of a Fault.
type Outage struct {
	Wave  int     `json:"wave"`
	FromS float64 `json:"from_s"`
	ToS   float64 `json:"to_s"`
	// Unended says that no delivery followed, so that the outage lasted at least that long.
	Unended bool `json:"unended,omitempty"`
}

// Loss is how many of Counts.Lost were first published within one period. Its times are like those of a Fault.
type Loss struct {
	Wave     int     `json:"wave"`
	FromS    float64 `json:"from_s"`
	ToS      float64 `json:"to_s"`
	Messages int64   `json:"messages"`
}
