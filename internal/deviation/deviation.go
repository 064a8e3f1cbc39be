// Package deviation names the kinds of record.Deviation, for the generator that counts them and the summary that describes them.
package deviation

// The kinds. They are part of the result folder's format; record.Deviation describes each.
const (
	NeverLeft         = "never_left"
	NeverOffline      = "never_offline"
	OfflineCutShort   = "offline_cut_short"
	OfflineMissed     = "offline_missed"
	ReturnedEarly     = "returned_early"
	AbsencesMissed    = "absences_missed"
	NoMessage         = "no_message"
	UnusedTopics      = "unused_topics"
	NeverArrived      = "never_arrived"
	UnmatchedFilters  = "unmatched_filters"
	UnmatchedTopics   = "unmatched_topics"
	ConnectRate       = "connect_rate"
	KeepAlive         = "keep_alive"
	ReceiveMaximum    = "receive_maximum"
	SessionNotResumed = "session_not_resumed"
)
