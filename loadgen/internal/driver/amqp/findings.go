package amqp

import (
	"fmt"
	"sync"

	"mqlab/internal/warning"
	"mqlab/record"
)

// finding is something about the broker's queues and exchanges that a reader of the result must know.
type finding struct {
	code, format string
	// explainsLoss says that it matters only if messages were lost or misrouted.
	explainsLoss bool
}

var (
	otherConsumers = &finding{code: warning.OtherConsumers, format: "The queue %q has consumers that are not this run's. Messages that they took count as lost, " +
		"which is no fault of the broker, and this run took messages that were meant for them. Stop them, or use a queue of your own."}
	heldMessages = &finding{code: warning.QueueNotEmpty, format: "The queue %q already held messages. This run's consumers took those first, " +
		"and counted them as foreign. The latency of the run's own messages includes any wait behind them. Later repetitions do not get them, unless you fill the queue again."}
	addedTo = &finding{code: warning.QueueNotEmpty, format: "The queue %q already held messages, and this run's were added to them. " +
		"If it has a length limit, the broker may have dropped the oldest to make room."}
	created = &finding{code: warning.ProbableMistake, format: "The %v did not exist, so mqlab created it for the repetition, and nothing else is likely to have used it. " +
		"Check its name and the virtual host."}
	maybeAutoDelete = &finding{code: warning.SettingsHidden, format: "This user may not configure the %v, so mqlab could not check that it is not auto-delete. " +
		"If it is, and this run had its only %s, the broker has deleted it."}
	settingsNotApplied = &finding{code: warning.NoEffect, format: "The queue %q already exists and is used as it is, so queue-type and queue-arg had no effect on it."}
	otherType          = &finding{code: warning.ExchangeType, format: "The exchange %q has the type %s, but the expected messages were worked out for the type %s, " +
		"so lost and misrouted may be wrong. Set exchange to its type."}
	unprefixed = &finding{code: warning.ProbableMistake, format: "The broker has a queue %q, but the run used a new one with a random prefix before that name. " +
		"To use the queue that exists, give --random-prefix=false."}
	notMarked = &finding{code: warning.LeftOnBroker, format: "mqlab created the %v and will not delete it, because this user may not create and bind the exchange %q, " +
		"by which the clean-up tells it from one that existed. Delete it yourself, or widen the user's permissions."}
	notBound = &finding{code: warning.ExistingBindings, explainsLoss: true, format: "The queue %q and the exchange %q both existed, so mqlab did not bind them. " +
		"Unless the subscribers' topics are the bindings that the queue has, lost and misrouted are no fault of the broker."}
	unknownLimits = &finding{code: warning.ExistingLimits, explainsLoss: true, format: "The queue %q existed, and AMQP does not show its arguments or policies. " +
		"If it has a length limit or a time to live, the lost messages may have been dropped by design."}
)

// findings keeps the first case of each finding.
type findings struct {
	mu    sync.Mutex
	cases []findingCase
}

type findingCase struct {
	*finding
	message string
}

func (f *findings) add(kind *finding, args ...any) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, c := range f.cases {
		if c.finding == kind {
			return
		}
	}
	f.cases = append(f.cases, findingCase{kind, fmt.Sprintf(kind.format, args...)})
}

// Warnings implements driver.Inspector.
func (d *amqpDriver) Warnings(counts record.Counts) (warnings []record.Warning) {
	f := &d.topology.findings
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, c := range f.cases {
		if !c.explainsLoss || counts.Lost+counts.Misrouted > 0 {
			warnings = append(warnings, record.Warning{Code: c.code, Message: c.message})
		}
	}
	return warnings
}
