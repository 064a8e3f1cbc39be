package client

import (
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"mqlab/internal/deviation"
	"mqlab/loadgen/internal/driver"
	"mqlab/record"
)

func TestAClientThatIsDroppedAsItLeavesIsSubtractedOnce(t *testing.T) {
	s := newUnstartedFixture(t, pair).set
	s.Connected.Store(2)
	late, early := &Client{set: s, conn: fakeConn{}}, &Client{set: s, conn: fakeConn{}}
	late.Disconnect(t.Context())
	late.Lost(io.EOF)
	early.Lost(io.EOF)
	early.Disconnect(t.Context())
	if got := s.Connected.Load(); got != 0 {
		t.Errorf("%d clients are connected", got)
	}
}

func TestAQuotaFailsTheWaveOnlyIfTheClientHasPublished(t *testing.T) {
	for _, published := range []bool{false, true} {
		f := newFixture(t, pair)
		if published {
			f.take(0)
		}
		for _, c := range f.set.Clients {
			c.Lost(driver.ErrBusy)
		}
		tally, _, refusal := f.set.Result()
		if errors.Is(refusal, driver.ErrBusy) != published || (len(f.set.Failed) == 1) != published || tally.Counts.Disconnects != 2 {
			t.Errorf("published %v: the refusal is %v, with %d disconnects", published, refusal, tally.Counts.Disconnects)
		}
	}
}

func TestASlowConnectRateIsADeviation(t *testing.T) {
	for interval, want := range map[time.Duration][]record.Deviation{
		100 * time.Millisecond: nil,
		130 * time.Millisecond: nil, // the last client is only 240 ms late
		200 * time.Millisecond: {{Kind: deviation.ConnectRate, Group: "s", Count: 9, Asked: 10, Got: 5}},
	} {
		f := newFixture(t, "groups:\n- {name: s, role: subscriber, count: 10, topics: a, connect-rate: 10}\n")
		for i, c := range f.set.Clients[1:] { // the first could not connect
			c.everConnected, c.acceptedAt = true, int64(time.Hour)+int64(i)*int64(interval)
		}
		f.set.CheckConnectRate(f.set.Clients[0].Group)
		if tally, _, _ := f.set.Result(); !slices.Equal(tally.Deviations, want) {
			t.Errorf("one client every %v: deviations are %+v, want %+v", interval, tally.Deviations, want)
		}
	}
}
