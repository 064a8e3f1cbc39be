package target

import (
	"context"
	"fmt"
	"net"
	"time"

	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/sample"
)

// processInstance is one start of a program.
type processInstance struct {
	appArmorChild
	program *program
	port    int
}

func (p processInstance) Meter(context.Context) (sample.Meter, error) {
	return p.program.meter(p.Tree(), p.port)
}

func (p processInstance) Log() string { return p.Output() }

func (p processInstance) Remove() error { return p.Stop() }

func (p processInstance) Terminate(ctx context.Context) error { return p.Child.Terminate(ctx, p.port) }

// Kill first freezes the processes where it can, so that none of them sees another one end.
func (p processInstance) Kill(ctx context.Context) error {
	if proc.CanSignal {
		freezing, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
		defer cancel()
		_ = p.Freeze(freezing) // one that is slow to stop is killed all the same
	}
	return p.Child.Kill(ctx)
}

func (p processInstance) Restart(ctx context.Context) (instance, error) {
	// The broker would fail to listen, which would read as its own failure to recover.
	dialer := net.Dialer{Timeout: 100 * time.Millisecond}
	if conn, err := dialer.DialContext(ctx, "tcp", loopbackAddress(p.port)); err == nil {
		conn.Close()
		return nil, fmt.Errorf("another program listens on its port, %d", p.port)
	}
	next, err := p.Child.Restart()
	p.Child = next
	return p, err
}
