//go:build unix && !linux

package child

import "syscall"

// dieWithParent does nothing on this system. A later call of RemoveAbandoned kills the child instead.
func dieWithParent(*syscall.SysProcAttr, bool) {}
