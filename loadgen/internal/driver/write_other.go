//go:build !unix

package driver

import "time"

// writer cannot detect a full socket on this system.
type writer struct{}

func (writer) write(s *socket, p []byte) (int, error) {
	if s.closing.Load() {
		_ = s.tcp.SetWriteDeadline(time.Now().Add(10 * time.Millisecond)) // the write fails too if this does
	}
	return s.tcp.Write(p)
}
