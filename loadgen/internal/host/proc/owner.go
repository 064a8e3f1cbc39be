package proc

import (
	"crypto/sha256"
	"fmt"
	"os"
	"sync"
)

// Owner is a mark on what a run makes (containers, folders, cgroups), by which a later run
// can tell whether its maker still lives. It is safe in a file name.
type Owner string

const ownerFormat = "%8s-%8s-%8s-%d-%d" // host, boot, namespace, pid, start

// Self returns the mark of this process.
var Self = sync.OnceValue(func() Owner {
	self, _ := Read(os.Getpid())
	return OwnerOf(ID{os.Getpid(), self.Start})
})

// OwnerOf returns the mark of a process of this machine.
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

// Fate is what is known of an owner.
type Fate int

const (
	// MayLive is an owner that runs, or is out of sight: on another host or in another namespace.
	MayLive Fate = iota
	// Dead is an owner of this boot that has ended.
	Dead
	// OtherBoot is an owner from before a restart, or on another machine of the same name.
	OtherBoot
)

// Fate looks for the owner. Text after the mark is ignored, so a name that starts with one will do.
func (o Owner) Fate() Fate {
	var host, boot, namespace string
	var id ID
	if _, err := fmt.Sscanf(string(o), ownerFormat, &host, &boot, &namespace, &id.PID, &id.Start); err != nil || id.PID <= 0 {
		return MayLive
	}
	switch ourHost, ourBoot, ourNamespace := location(); {
	case host != ourHost:
		return MayLive
	case boot != ourBoot:
		return OtherBoot
	case namespace != ourNamespace:
		return MayLive
	}
	if id.Gone() {
		return Dead
	}
	return MayLive
}
