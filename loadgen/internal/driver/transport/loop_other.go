//go:build !linux

package transport

import (
	"context"
	"errors"
	"net"

	"mqlab/internal/wire/layers"
	"mqlab/loadgen/internal/driver"
)

// loops is implemented only on Linux. Elsewhere every connection uses a stream.
type loops struct{}

func startLoops(*driver.Base) (*loops, error) { return nil, nil }

func (*loops) register(Handler, *net.TCPConn, *layers.Stack) error { return errors.ErrUnsupported }
func (*loops) stop()                                               {}
func (*loops) awaitTurn(context.Context)                           {}
