package remote

import (
	"fmt"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"mqlab/internal/deviation"
	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/record"
)

func TestWorkersCountWhatReachedNoQueue(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"amqp091", "native"} {
		t.Run(name, func(t *testing.T) { countWhatReachedNoQueue(t, name) })
	}
}

func countWhatReachedNoQueue(t *testing.T, driver string) {
	address := bundledAMQP(t)
	var connections atomic.Int64
	address = relay(t, address, func(to, from net.Conn) {
		if connections.Add(1) <= 6 { // the first group
			from.Close()
		}
		unchanged(to, from)
	}, unchanged)
	job := amqpJobOf(t, address, "driver: "+driver+`
tolerate-connect-failures: true
groups:
- {name: refused, role: subscriber, count: 6, topics: a}
- {name: admitted, role: subscriber, count: 6, topics: b}
- {name: idle, role: subscriber, count: 6, topics: c}
- {role: publisher, count: 1, topics: [a, b]}
`)
	coordinator := startWorkers(t, control.Timeout, nil)
	r := finish(t, coordinator, connected(t, coordinator, job), 0)
	if c := r.Counts; c.ConnectFailures != 6 || c.Published != 10 || c.Unrouted != 5 {
		t.Errorf("want 5 of 10 unrouted, got %+v", c)
	}
	if want := []record.Deviation{{Kind: deviation.UnmatchedFilters, Group: "idle", Count: 6}}; !slices.Equal(r.Deviations, want) {
		t.Errorf("the deviations are %+v, want %+v", r.Deviations, want)
	}
}

func TestWorkersCountRetainedMessages(t *testing.T) {
	t.Parallel()
	// Each subscriber leaves once, and returns at the end.
	job := jobOf(t, mosquitto(t), "qos: 1\ngroups:\n- {role: subscriber, count: 6, stay: 100ms, away: 1h}\n"+
		"- {role: publisher, count: 6, messages: 1, rate: 1000, retain: true}\n")
	coordinator := startWorkers(t, control.Timeout, nil)
	r := finish(t, coordinator, connected(t, coordinator, job), 0)
	if c := r.Counts; c.RetainedPublished != 6 || c.RetainedExpected != 6 || c.RetainedMissing != 0 {
		t.Errorf("want 6 retained messages expected and none missing, got %+v", c)
	}
}

func TestWorkersCountWillsBacklogsAndRefusals(t *testing.T) {
	t.Parallel()
	logins := map[string]string{}
	rows := "username,password\n"
	for i := range 18 {
		logins[fmt.Sprint("user", i)] = fmt.Sprint("password", i)
		rows += fmt.Sprintf("user%d,password%[1]d\n", i)
	}
	file := filepath.Join(t.TempDir(), "fleet.csv")
	must(t, os.WriteFile(file, []byte(rows), 0o600))
	m := testenv.StartMosquitto(t, testenv.MosquittoOptions{Username: "other", Password: "other", Logins: logins,
		ACL: "pattern read #\npattern write up/%u\npattern write gone/%c\npattern write kept/+\n"})
	// The devices' messages and the wills cross workers. The sources publish only in the middle of their subscribers' time offline.
	job := jobOf(t, strings.TrimPrefix(m.Plain, "mqtt://"), "identities: '"+file+`'
client-id: '{group}-{i}'
qos: 1
duration: 2s
random-prefix: false
tolerate-refusals: true
groups:
- {role: subscriber, count: 3, topics: [up/+, gone/+, closed]}
- {name: devices, role: publisher, count: 6, rate: 5, topics: ['up/{username}', closed], will: 'gone/{client-id}'}
- {name: crashing, role: idle, count: 3, will: 'gone/{client-id}', offline: 50ms..100ms, leave: abrupt}
- {name: away, role: subscriber, count: 3, topics: 'kept/{i}', persistent: true, offline: 0s..2s}
- {name: sources, role: publisher, count: 3, topics: 'kept/{i}', rate: 0 then 20 then 0 then 0}
`)
	coordinator := startWorkers(t, control.Timeout, nil)
	r := finish(t, coordinator, connected(t, coordinator, job), 0)
	c := r.Counts
	got := []int64{c.Published, c.Refused, c.Delivered, c.Lost, c.Excused, c.WillsExpected, c.WillsMissing, c.WillsUnexpected, r.Ack.Count(), r.Subscribe.Count()}
	if want := []int64{60 + 30, 30, 3*30 + 30, 0, 0, 3 * 3, 0, 0, 60, 6}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v, of %+v", got, want, c)
	}
	backlogs := map[string][2]int64{}
	for _, back := range r.Returns {
		backlogs[back.Group] = [2]int64{back.Clients, back.Backlog}
	}
	if want := map[string][2]int64{"crashing": {3, 0}, "away": {3, 30}}; !maps.Equal(backlogs, want) {
		t.Errorf("the groups returned with %v clients and messages, want %v", backlogs, want)
	}
}
