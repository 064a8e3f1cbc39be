//go:build unix

package proc

import "syscall"

// CanSignal says that this system can suspend a process, and ask one to end.
const CanSignal = true

const stopSignal, continueSignal = syscall.SIGSTOP, syscall.SIGCONT
