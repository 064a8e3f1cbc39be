//go:build !linux && !windows

package pace

import "time"

// goTimer is Go's own timer. Its millisecond rounding comes from epoll; kqueue waits more finely.
type goTimer struct{ *time.Timer }

func newTimer() (timer, error) { return goTimer{time.NewTimer(0)}, nil }

func (t goTimer) set(ns int64) { t.Reset(time.Duration(ns)) }
func (t goTimer) wait()        { <-t.C }
func (t goTimer) close()       { t.Stop() }
