//go:build !linux

package native

import (
	"errors"
	"net"
	"sync"
)

// loops is implemented only on Linux. Elsewhere every connection uses a stream.
type loops struct{}

func startLoops(*sync.WaitGroup) (*loops, error) { return nil, nil }

func (*loops) register(*conn, *net.TCPConn) error { return errors.ErrUnsupported }
func (*loops) stop()                              {}
