// Gobroker is broker.c in Go. Its WORK is "checksum" or "copy".
package main

import (
	"io"
	"log"
	"net"
	"os"
	"sync"
)

var (
	subscribers         sync.Map
	sum                 uint32
	source, destination = make([]byte, 1<<18), make([]byte, 1<<18)
)

func main() {
	listener, err := net.Listen("tcp", "127.0.0.1:"+os.Args[1])
	for err == nil {
		var conn net.Conn
		if conn, err = listener.Accept(); err == nil {
			go serve(conn)
		}
	}
	log.Fatal(err)
}

func serve(conn net.Conn) {
	defer conn.Close()
	defer subscribers.Delete(conn)
	for p := make([]byte, 2+255); ; {
		if _, err := io.ReadFull(conn, p[:2]); err != nil {
			return
		}
		packet := p[:2+int(p[1])]
		if _, err := io.ReadFull(conn, packet[2:]); err != nil {
			return
		}
		switch p[0] >> 4 {
		case 1:
			conn.Write([]byte{0x20, 2, 0, 0})
		case 3:
			route(packet)
		case 8:
			subscribers.Store(conn, true)
			conn.Write([]byte{0x90, 3, p[2], p[3], 0})
		case 12:
			conn.Write([]byte{0xd0, 0})
		case 14:
			return
		}
	}
}

//go:noinline
func route(packet []byte) {
	switch os.Args[2] {
	case "checksum":
		slowChecksum()
	case "copy":
		slowCopy()
	}
	for conn := range subscribers.Range {
		conn.(net.Conn).Write(packet)
	}
}

//go:noinline
func slowChecksum() {
	for i := range uint32(20000) {
		sum = sum*31 + i
	}
}

//go:noinline
func slowCopy() {
	for range 4 {
		copy(destination, source)
	}
}
