package proc

import "syscall"

// CanSignal says that this system can suspend a process, and ask one to end.
const CanSignal = false

// Windows has neither signal, and refuses to send this value.
const stopSignal, continueSignal = syscall.Signal(-1), syscall.Signal(-1)
