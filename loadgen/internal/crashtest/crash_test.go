//go:build peers && linux

package crashtest

import (
	"os"
	"testing"
)

const (
	crashVolumeBytes = 1 << 30
	// beforeCompaction is a number of messages in each stream. Together they take about 10 MiB, and a compaction needs 16.
	beforeCompaction = 350
)

// startCrashLoad returns when every retained topic has a value. Nothing more is published until the account allows it.
func startCrashLoad(t *testing.T, program string) *load {
	t.Helper()
	l := startLoad(newBroker(t, program, crashVolumeBytes))
	l.account.allow(retainedTopics)
	l.awaitProgress(retainedTopics)
	return l
}

func requireNoViolation(t *testing.T, a *account) {
	t.Helper()
	if found := a.violations(); found != "" {
		t.Fatal("the broker broke its promises")
	}
}

func TestPeersKillsAndPowerLossesLoseNothing(t *testing.T) {
	needVolume(t)
	kills, powerLosses := 20, 6
	if os.Getenv("MQLAB_SOAK") != "" {
		kills, powerLosses = 200, 50
	}
	t.Logf("MQLAB_SEED=%d", seed(t))
	l := startCrashLoad(t, realProgram(t))
	l.account.allow(noLimit)
	done := l.suffer(schedule(seed(t), kills, powerLosses, moments))
	a := l.finish()

	for action, planned := range map[action]int{kill: kills, powerLoss: powerLosses} {
		total := 0
		for _, m := range []moment{atRandom, duringCompaction, afterCompaction, duringRecovery} {
			count := done.faults[fault{action, m}]
			t.Logf("%s %s: %d", action, m, count)
			if total += count; count < planned/len(moments) {
				t.Errorf("too few faults were a %s %s", action, m)
			}
		}
		if total < planned {
			t.Errorf("%d faults were a %s, want %d or more", total, action, planned)
		}
	}
	if t.Logf("faults with a backlog: %d", done.withBacklog); done.withBacklog == 0 {
		t.Error("no fault came while a subscriber had a backlog")
	}
	if a.totals.refused > 0 {
		t.Errorf("the broker refused %d messages, with room on its disk", a.totals.refused)
	}
	requireNoViolation(t, a)
}

func TestPeersABrokerThatDoesNotSyncIsCaught(t *testing.T) {
	needVolume(t)
	program := programWithoutSync(t)

	// What a killed process has written survives, so the losses below are for lack of the sync, and not a fault of this build.
	t.Run("kills", func(t *testing.T) {
		l := startCrashLoad(t, program)
		l.account.allow(noLimit)
		l.suffer(schedule(seed(t), 2, 0, []moment{atRandom}))
		requireNoViolation(t, l.finish())
	})

	t.Run("power loss", func(t *testing.T) {
		// A power loss takes nothing if the kernel has just written the file back by itself, so there may be more than one attempt.
		var a *account
		for attempt := range uint64(5) {
			l := startCrashLoad(t, program)
			must(t, l.broker.volume.Sync()) // otherwise the data file would be empty, and the broker would not start again
			l.setOffline(true)
			l.account.allow(beforeCompaction) // after a compaction without a sync it would not start either
			l.suffer(schedule(seed(t)+attempt, 0, 1, []moment{atRandom}))
			l.account.allow(noLimit)
			a = l.finish()
			if t.Logf("attempt %d:\n%s", attempt+1, a.violations()); a.counts[lostMQTT] > 0 && a.counts[lostAMQP] > 0 && a.counts[lostRetained] > 0 {
				return
			}
		}
		t.Errorf("the losses are %v, want some of MQTT, of AMQP and of retained messages", a.counts)
	})
}
