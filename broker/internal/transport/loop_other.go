//go:build !linux

package transport

import (
	"errors"
	"net"
)

const hasEventLoop = false

type (
	socket struct{}
	loops  struct{}
)

func newLoops(*Server, int) (*loops, error)            { return nil, errors.ErrUnsupported }
func (*loops) listen(*net.TCPListener, Protocol) error { return errors.ErrUnsupported }
func (*loops) start()                                  {}
func (*loops) close()                                  {}

func limitUnsent(net.Conn) {}
