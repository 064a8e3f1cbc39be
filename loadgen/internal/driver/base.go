package driver

import (
	"context"
	"net"
	"runtime"
	"sync"

	"mqlab/record"
)

// Base is embedded in every driver. It holds the dialer, and tracks the goroutines that must end when the driver closes.
type Base struct {
	Dialer *Dialer
	// LargeSize is the size, in bytes, from which a goroutine calls AwaitTurn before it copies a message.
	LargeSize int
	// Close cancels Open and then waits for Running.
	Open    context.Context
	Running sync.WaitGroup

	cancel context.CancelFunc
	mu     sync.RWMutex
	turn   chan struct{} // the semaphore of AwaitTurn
}

// NewBase returns a base with nothing connected.
func NewBase(config Config) *Base {
	b := &Base{Dialer: NewDialer(config.Endpoint), LargeSize: largeSizeFor(config.Load), turn: make(chan struct{}, runtime.GOMAXPROCS(0))}
	b.Open, b.cancel = context.WithCancel(context.Background())
	return b
}

// WhileOpen calls start unless the driver has closed. Close waits until start has returned.
func (b *Base) WhileOpen(start func() error) error {
	b.mu.RLock()
	defer b.mu.RUnlock()
	if b.Open.Err() != nil {
		return net.ErrClosed
	}
	return start()
}

// Traffic implements Driver.
func (b *Base) Traffic() (written, read uint64) { return b.Dialer.Traffic() }

// TLS implements Driver.
func (b *Base) TLS() []record.TLS { return b.Dialer.Handshakes() }

// Blocked implements Driver.
func (b *Base) Blocked() int64 { return b.Dialer.Blocked() }

// Close implements Driver.
func (b *Base) Close() {
	b.mu.Lock()
	b.cancel()
	b.mu.Unlock()
	b.Dialer.Close()
	b.Running.Wait()
}
