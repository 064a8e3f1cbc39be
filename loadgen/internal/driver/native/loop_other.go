//go:build !linux

package native

import (
	"errors"
	"net"
	"sync"
)

// loops exist on Linux alone. Elsewhere every connection is a stream.
type loops struct{}

func startLoops(*sync.WaitGroup) (*loops, error) { return nil, nil }

func (*loops) register(*conn, *net.TCPConn) error { return errors.ErrUnsupported }
func (*loops) stop()                              {}
