package client

import (
	"sync/atomic"

	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/ledger"
	"mqlab/loadgen/internal/payload"
)

// will follows the last will of a client's latest connection.
type will struct {
	account *ledger.Will
	// armed is set from the attempt to connect until the will has been triggered, which is recorded only once.
	armed atomic.Bool
}

// will returns nil for a client that has none.
func (c *Client) will() *will { return c.set.wills[int(c.id)] }

// armWill gives the next connection its will, if the client has one.
func (c *Client) armWill() {
	if w := c.will(); w != nil {
		p, stream := c.set.plan, c.Plan.Will
		c.Will = &driver.Will{Topic: p.Streams[stream].Topic, Payload: payload.Will(p, stream, w.account.Next())}
		w.armed.Store(true)
	}
}

// triggerWill records that the connection ends without a DISCONNECT, or may have. The will is owed only if that is certain,
// and only from the start of publishing until the clients disconnect, while all subscribers are there.
func (c *Client) triggerWill(certain bool) {
	if w := c.will(); w != nil && w.armed.Swap(false) {
		w.account.RecordTriggered(certain && c.set.serving.Load())
	}
}
