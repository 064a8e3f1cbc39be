package record

// Deviation is one way in which a group's clients did not do what the scenario asked.
type Deviation struct {
	// Kind says what Count counts and, after the semicolon, what Asked and Got measure. Times are in seconds. Later releases may add kinds.
	//
	//	never_left           clients that never disconnected; their stay, and the length of publishing
	//	returned_early       clients that were never away for their whole time; the away time, and the shortest absence
	//	absences_missed      absences that a late client skipped or cut to less than half; stay plus away
	//	never_offline        clients whose time to go offline came after publishing; that time, and the length of publishing
	//	offline_cut_short    clients that the end of publishing brought back early; the time to be offline, and the shortest absence
	//	offline_missed       clients that left so late that they were offline for less than half of the time; that time
	//	no_message           publishers that had no message scheduled; their highest rate
	//	unused_topics        topics that were never published to; the publisher's numbers of topics and of messages
	//	never_arrived        transient publishers that had not connected when publishing ended
	//	unmatched_filters    subscribers whose filters match no published topic, while those of others do
	//	unmatched_topics     publishers of a group whose topics match no subscription, while those of others do
	//	connect_rate         clients; the connect rate, in connections a second
	//	keep_alive           connections; the keep-alive or heartbeat
	//	receive_maximum      publishers that reached an in-flight limit below the scenario's window; the window, and that limit
	//	session_not_resumed  connections of a persistent client whose session the broker had not kept
	Kind  string `json:"kind"`
	Group string `json:"group"`
	// Count is summed over workers and waves, and Got is the lowest that any of them saw.
	Count int64   `json:"count"`
	Asked float64 `json:"asked,omitempty"`
	Got   float64 `json:"got,omitempty"`
}

func (t *Tally) addDeviation(d Deviation) {
	for i := range t.Deviations {
		if known := &t.Deviations[i]; known.Kind == d.Kind && known.Group == d.Group {
			known.Count, known.Got = known.Count+d.Count, min(known.Got, d.Got)
			return
		}
	}
	t.Deviations = append(t.Deviations, d)
}
