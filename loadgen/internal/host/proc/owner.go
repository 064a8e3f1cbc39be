package proc

import (
	"crypto/sha256"
	"fmt"
	"os"
	"sync"
)

// Owner identifies the process that made a container, folder or cgroup, so that a later run can tell whether that
// process is still running. It is safe to use in a file name.
type Owner string

const ownerFormat = "%8s-%8s-%8s-%d-%d" // host, boot, namespace, pid, start

// Self returns the Owner for this process.
var Self = sync.OnceValue(func() Owner {
	self, _ := Read(os.Getpid())
	return OwnerOf(ID{os.Getpid(), self.Start})
})

// OwnerOf returns the Owner for a process of this machine.
func OwnerOf(id ID) Owner {
	host, boot, namespace := location()
	return Owner(fmt.Sprintf(ownerFormat, host, boot, namespace, id.PID, id.Start))
}

func location() (host, boot, namespace string) {
	digest := func(s string) string { return fmt.Sprintf("%.4x", sha256.Sum256([]byte(s))) }
	host, _ = os.Hostname()
	boot, namespace = pidScope()
	return digest(host), digest(boot), digest(namespace)
}

// OwnerState says whether an owner's process is still running.
type OwnerState int

const (
	// MaybeAlive means that the owner is running, or cannot be checked because it is on another host or in another namespace.
	MaybeAlive OwnerState = iota
	// Dead means that the owner ran since the last boot and has ended.
	Dead
	// OtherBoot means that the owner ran before a reboot, or on another machine with the same host name.
	OtherBoot
)

// State looks up the owner's process. Trailing text is ignored, so o may be a name that starts with an Owner.
func (o Owner) State() OwnerState {
	var host, boot, namespace string
	var id ID
	if _, err := fmt.Sscanf(string(o), ownerFormat, &host, &boot, &namespace, &id.PID, &id.Start); err != nil || id.PID <= 0 {
		return MaybeAlive
	}
	switch ourHost, ourBoot, ourNamespace := location(); {
	case host != ourHost:
		return MaybeAlive
	case boot != ourBoot:
		return OtherBoot
	case namespace != ourNamespace:
		return MaybeAlive
	}
	if id.Gone() {
		return Dead
	}
	return MaybeAlive
}
