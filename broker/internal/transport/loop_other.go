//go:build !linux

package transport

import (
	"errors"
	"net"
)

const hasEventLoop = false

type (
	socket     struct{}
	eventLoops struct{}
)

func newEventLoops(*Server, int) (*eventLoops, error)        { return nil, errors.ErrUnsupported }
func (*eventLoops) listen(*net.TCPListener, *Endpoint) error { return errors.ErrUnsupported }
func (*eventLoops) start()                                   {}
func (*eventLoops) close()                                   {}

func limitUnsent(*net.TCPConn) {}
