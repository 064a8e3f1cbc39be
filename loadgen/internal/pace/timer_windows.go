package pace

import (
	"fmt"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

var (
	kernel32            = windows.NewLazySystemDLL("kernel32.dll")
	createWaitableTimer = kernel32.NewProc("CreateWaitableTimerExW")
	setWaitableTimer    = kernel32.NewProc("SetWaitableTimer")
)

// waitableTimer is a timer of the system. Go's own timers follow Go's clock, which moves in steps of up to 15.6 ms here.
type waitableTimer windows.Handle

func newTimer() (timer, error) {
	const highResolution = 2 // CREATE_WAITABLE_TIMER_HIGH_RESOLUTION
	const access = windows.SYNCHRONIZE | windows.TIMER_MODIFY_STATE
	handle, _, err := createWaitableTimer.Call(0, 0, highResolution, access)
	if handle == 0 { // before Windows 10 version 1803
		handle, _, err = createWaitableTimer.Call(0, 0, 0, access)
	}
	if handle == 0 {
		return nil, fmt.Errorf("creating the pacer's timer: %w", err)
	}
	return waitableTimer(handle), nil
}

func (t waitableTimer) set(ns int64) {
	due := -max((ns+99)/100, 1) // a negative time is relative, in units of 100 ns
	_, _, _ = syscall.SyscallN(setWaitableTimer.Addr(), uintptr(t), uintptr(unsafe.Pointer(&due)), 0, 0, 0, 0)
}

func (t waitableTimer) wait() {
	_, _ = windows.WaitForSingleObject(windows.Handle(t), windows.INFINITE)
}
func (t waitableTimer) close() { _ = windows.CloseHandle(windows.Handle(t)) }
