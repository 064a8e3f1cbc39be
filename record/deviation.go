package record

// Deviation is one way in which a group's clients did not do what the scenario asked.
type Deviation struct {
	// Kind says what Count counts, and what Asked and Got measure. Times are in seconds. Later releases may add kinds.
	//
	//	never_left           clients; their stay, and the length of publishing
	//	returned_early       clients that were never away for their whole time; that time, and the shortest absence
	//	absences_missed      absences that were skipped or less than half as long, as the client was late; stay plus away
	//	no_message           publishers for which nothing fell due; their highest rate
	//	unused_topics        topics that their publisher never got to; its topics, and its messages
	//	never_arrived        transient publishers that had not connected when publishing ended
	//	unmatched_filters    subscribers whose filters match no published topic, while those of others do
	//	unmatched_topics     publishers of a group whose topics match no subscription, while those of others do
	//	connect_rate         clients; connections a second
	//	keep_alive           connections; the keep-alive or heartbeat
	//	receive_maximum      publishers that filled a window smaller than the scenario's; the two windows
	//	session_not_resumed  connections of a persistent client that found its session gone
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
