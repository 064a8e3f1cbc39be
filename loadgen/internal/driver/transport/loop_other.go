//go:build !linux

package transport

import (
	"errors"
	"net"

	"mqlab/loadgen/internal/driver"
)

// loops is implemented only on Linux. Elsewhere every connection uses a stream.
type loops struct{}

func startLoops(*driver.Base) (*loops, error) { return nil, nil }

func (*loops) register(Handler, *net.TCPConn) error { return errors.ErrUnsupported }
func (*loops) stop()                                {}
