package session

import (
	"slices"
	"testing"
)

func TestOnlyAResumedSessionSendsAgainUnderTheSameIdentifiers(t *testing.T) {
	s := NewResending()
	for _, id := range []uint16{65534, 65535, 1, 2} {
		s.NoteSent(id)
	}
	s.NoteReleased(65534)
	s.NoteReleased(65535)
	s.NoteAcked(1)
	s.Abandon()
	if s.Connect() {
		t.Error("a session that sends again must ask to be resumed")
	}
	s.Begin(true)
	got, allAnswered := s.BeginResend()
	if want := []Unacked{{65535, true}, {1, false}, {2, false}}; !slices.Equal(got, want) {
		t.Errorf("it sends %v again, want %v", got, want)
	}
	var told [][2]int
	for _, id := range []uint16{1, 1, 7, 65535, 2} { // out of order, twice, and for no message
		s.NoteSent(id) // as a driver does for whatever it writes
		s.Answer(id, func(position, acked int) { told = append(told, [2]int{position, acked}) })
	}
	if want := [][2]int{{1, 0}, {0, 2}, {0, 1}}; !slices.Equal(told, want) || s.Resending() {
		t.Errorf("the answers gave the positions and counts %v, want %v; still resending: %v", told, want, s.Resending())
	}
	<-allAnswered

	s.NoteSent(3)
	s.Begin(false)
	if got, _ := s.BeginResend(); got != nil {
		t.Errorf("a new session sends %v again", got)
	}
}

func TestAConnectWithoutAnAnswerPutsTheSessionInDoubt(t *testing.T) {
	var s Session
	s.MarkSubscribed()
	s.Connect()
	if s.Begin(true); !s.HasSubscriptions() {
		t.Error("a resumed session has its subscriptions")
	}
	s.MarkReceived(1, false)
	s.MarkReceived(2, false)
	s.Connect()
	s.Connect()
	if s.Begin(true); s.HasSubscriptions() {
		t.Error("the session that the broker has kept may be an empty one that the unanswered CONNECT made")
	}
	if !s.MarkReceived(1, false) || s.MarkReceived(1, false) || s.MarkReceived(2, true) {
		t.Error("an identifier from before may be that of a new message, once, unless the packet has DUP")
	}
}
