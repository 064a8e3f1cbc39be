package clock

import (
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

// Go's own clock moves in steps of 1 to 15.6 ms on Windows, so this one reads the performance counter.
var (
	kernel32     = windows.NewLazySystemDLL("kernel32.dll")
	queryCounter = kernel32.NewProc("QueryPerformanceCounter").Addr()
	perSecond    = query(kernel32.NewProc("QueryPerformanceFrequency").Addr())
	firstTick    = query(queryCounter)
)

// query calls one of the two functions, which cannot fail since Windows XP.
func query(function uintptr) (value int64) {
	_, _, _ = syscall.SyscallN(function, uintptr(unsafe.Pointer(&value)))
	return value
}

// Now returns the nanoseconds since the process started.
func Now() int64 { return nanoseconds(query(queryCounter)-firstTick, perSecond) }

// At returns what Now shows at a time, to within a step of Go's clock. Two calls need not agree.
func At(t time.Time) int64 { return Now() + int64(time.Until(t)) }
