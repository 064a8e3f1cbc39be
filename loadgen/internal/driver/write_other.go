//go:build !unix

package driver

// writer cannot tell a full socket here.
type writer struct{}

func (writer) write(s *socket, p []byte) (int, error) { return s.tcp.Write(p) }
