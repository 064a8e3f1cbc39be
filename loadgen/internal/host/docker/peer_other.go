//go:build !linux

package docker

import "context"

// sharesNetwork is false: Linux containers run in a virtual machine here.
func (e *Engine) sharesNetwork(context.Context) bool { return false }
