package client

import (
	"cmp"
	"errors"
	"fmt"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// Lost implements driver.Observer.
func (c *Client) Lost(err error) {
	s := c.set
	c.failIfRefused(err)
	c.triggerWill(true)
	c.uncount()
	if !c.startReconnecting() {
		if c.dropped.Swap(true) {
			return
		}
		if c.outbox != nil {
			c.outbox.abandon()
		}
	}
	s.Disconnects.Add(1)
	if !s.faultHasBegun() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.firstLoss = cmp.Or(s.firstLoss, err)
	}
}

// failIfRefused fails the wave if a refusal has ended the client's connection. A quota or a rate limit counts as a refusal
// only if the client has published; otherwise the broker has dropped the client, which is reported as a result.
func (c *Client) failIfRefused(err error) {
	refused := errors.Is(err, driver.ErrRefused)
	if errors.Is(err, driver.ErrBusy) && c.outbox != nil {
		c.outbox.account.Lock()
		refused = refused || c.outbox.account.Published > 0
		c.outbox.account.Unlock()
	}
	s := c.set
	// An MQTT 5 broker may refuse a message with DISCONNECT. Where refusals are tolerated, that counts as a lost connection.
	// So does any refusal after a fault, since a broker that is recovering may lack a queue or an exchange for a while.
	tolerated := c.outbox != nil && s.plan.Load.TolerateRefusals && s.plan.Load.Protocol == spec.MQTT5 || s.faultHasBegun()
	if refused && !tolerated {
		c.fail(err)
	}
}

// fail fails the wave, unless an earlier error has.
func (c *Client) fail(err error) {
	s := c.set
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.refusal == nil {
		s.refusal = fmt.Errorf("%v: %w", c, err)
		s.Failed <- s.refusal // the channel has room for one
	}
}
