//go:build !unix

package driver

import "time"

// writer cannot tell a full socket here.
type writer struct{}

func (writer) write(s *socket, p []byte) (int, error) {
	if s.closing.Load() {
		_ = s.tcp.SetWriteDeadline(time.Now().Add(10 * time.Millisecond)) // the write fails too if this does
	}
	return s.tcp.Write(p)
}
