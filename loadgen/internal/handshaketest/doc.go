// Package handshaketest holds only a benchmark: the latency of a broker's established TLS clients while 5,000 others shake hands.
// It needs Linux, two cores and the build tag peers. BROKER_TLS adds a broker, written as for --broker.
//
// A scenario cannot measure this on a small machine. A client's half of a handshake costs more than the broker's, so the
// generator would set the pace, and its established clients would wait for its own handshakes. Here the new clients run in a second
// process, which gets the generator's core only when the established clients do not want it. They open their sockets and
// compute their ClientHellos beforehand, and then send them all at once.
package handshaketest
