package sample

import (
	"time"

	"golang.org/x/sys/windows"
)

func ownCPU() time.Duration {
	var created, exited, kernel, user windows.Filetime
	_ = windows.GetProcessTimes(windows.CurrentProcess(), &created, &exited, &kernel, &user) // cannot fail for this handle
	span := func(t windows.Filetime) time.Duration {
		return time.Duration(t.HighDateTime)<<32*100 + time.Duration(t.LowDateTime)*100
	}
	return span(kernel) + span(user)
}
