//go:build unix && !linux

package child

import "syscall"

// dieWithParent cannot be arranged here; Sweep ends the child instead.
func dieWithParent(*syscall.SysProcAttr, bool) {}
