package local

import (
	"context"
	"io"
	"testing"

	"mqlab/loadgen/internal/driver"
)

type closedConn struct{ driver.Conn }

func (closedConn) Close(context.Context) error { return nil }

func TestAClientThatIsDroppedAsItLeavesIsCountedOutOnce(t *testing.T) {
	g := &Wave{}
	g.connected.Store(2)
	late, early := &client{generator: g, conn: closedConn{}}, &client{generator: g, conn: closedConn{}}
	late.leave(t.Context())
	late.Lost(io.EOF)
	early.Lost(io.EOF)
	early.leave(t.Context())
	if got := g.connected.Load(); got != 0 {
		t.Errorf("%d clients are connected", got)
	}
}
