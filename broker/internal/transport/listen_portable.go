package transport

import (
	"errors"
	"net"
	"time"
)

func (s *Server) listenPortable(l *net.TCPListener, e *Endpoint) {
	s.running.Go(func() {
		<-s.stopping.Done()
		l.Close()
	})
	s.starts = append(s.starts, func() {
		for {
			conn, err := l.AcceptTCP()
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				s.acceptFailed(err)
				time.Sleep(acceptRetryDelay)
			case s.admit():
				limitUnsent(conn)
				s.running.Go(func() { s.servePortable(conn, e) })
			default:
				conn.Close()
			}
		}
	})
}
