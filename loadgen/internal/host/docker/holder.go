package docker

import (
	"os"
	"time"
)

// A container that is restarted gets a new network namespace, which may have another address or published port, and while it is
// down its address does not answer at all. So a container that may be restarted joins the namespace of a holder, a second container
// that only sleeps. Its address and its traffic counters then stay, and while it is down connections are refused, as by any host.
const (
	holderArg = "--mqlab-hold-network"
	// holderLabel marks a holder, which Podman removes only after the container that has joined it.
	holderLabel = "mqlab.holder"
)

// The holder starts before main, so that it is no command of the program.
func init() {
	for len(os.Args) == 2 && os.Args[1] == holderArg {
		time.Sleep(time.Hour)
	}
}

// holder describes the holder for a container.
func (s Spec) holder() Spec {
	return Spec{Image: s.HolderImage, Args: []string{holderArg}, Port: s.Port, OpenFiles: 64, DropCapabilities: true}
}
