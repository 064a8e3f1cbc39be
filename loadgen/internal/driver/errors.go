package driver

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"

	"mqlab/internal/lazy"
	"mqlab/loadgen/internal/spec"
)

// The kinds of failure that package run distinguishes. Drivers wrap them with the cause and a remedy.
var (
	// ErrRefused is a refusal that less load will not fix: of credentials, a certificate, a protocol version, a filter, a QoS or a message.
	ErrRefused = errors.New("the broker refused")
	// ErrBusy is a refusal that less load may fix: the server is unavailable, or a quota or connection rate is exceeded.
	ErrBusy = errors.New("the broker is unavailable")
	// ErrExhausted is a limit of the generator's own machine, and says nothing about the broker.
	ErrExhausted = errors.New("the generator ran out")
)

// ErrNotConnected marks an error from before the broker accepted a client, in which its topics and messages had no part.
var ErrNotConnected = errors.New("the client did not connect")

// Mark returns an error that has the text of err, and matches both err and kind.
func Mark(err, kind error) error { return marked{err, kind} }

type marked struct {
	error
	kind error
}

func (m marked) Unwrap() []error { return []error{m.error, m.kind} }

// Refusal returns err if it is an ErrRefused or an ErrBusy, and otherwise nil.
func Refusal(err error) error {
	if errors.Is(err, ErrRefused) || errors.Is(err, ErrBusy) {
		return err
	}
	return nil
}

// Mismatch marks a configuration error as ErrRefused. It keeps the error's text, because the broker itself refused nothing.
func Mismatch(err error) error { return Mark(err, ErrRefused) }

// Winsock has its own error numbers.
const (
	wsaTooManyFiles   syscall.Errno = 10024
	wsaAddressInUse   syscall.Errno = 10048
	wsaNoSuchAddress  syscall.Errno = 10049
	wsaAborted        syscall.Errno = 10053
	wsaReset          syscall.Errno = 10054
	wsaNoBufferSpace  syscall.Errno = 10055
	wsaConnectRefused syscall.Errno = 10061
)

// Exhausted returns an ErrExhausted with its remedy if err is a limit of this machine, and otherwise err.
func Exhausted(err error) error {
	var errno syscall.Errno
	if !errors.As(err, &errno) {
		return err
	}
	switch errno {
	case syscall.EMFILE, wsaTooManyFiles:
		return fmt.Errorf(`%w of open files: each client needs one; raise the limit with "ulimit -n" (%w)`, ErrExhausted, err)
	case syscall.ENFILE:
		return fmt.Errorf("%w of open files on the whole machine; raise the sysctl fs.file-max (%w)", ErrExhausted, err)
	case syscall.EADDRNOTAVAIL, syscall.EADDRINUSE, wsaAddressInUse:
		return fmt.Errorf("%w of local ports: each source address has one range of them for a broker; "+
			"give more addresses with --source-address, or widen the sysctl net.ipv4.ip_local_port_range (%w)", ErrExhausted, err)
	case syscall.ENOBUFS, syscall.ENOMEM, wsaNoBufferSpace:
		return fmt.Errorf("%w of memory for sockets; use fewer clients on this machine (%w)", ErrExhausted, err)
	case syscall.ENOSPC:
		return fmt.Errorf("%w of epoll watches; raise the sysctl fs.epoll.max_user_watches (%w)", ErrExhausted, err)
	}
	return err
}

func (d *Dialer) explainConnect(source netip.Addr, remote netip.AddrPort, err error) error {
	var call *os.SyscallError
	switch {
	case errors.As(err, &call) && call.Syscall == "bind" && (errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, wsaNoSuchAddress)):
		return Mismatch(fmt.Errorf("--source-address is not an address of this machine: %w", err))
	case errors.Is(err, syscall.EINVAL) && source.IsLoopback() && !remote.Addr().IsLoopback():
		return Mismatch(fmt.Errorf("--source-address %s is a loopback address, and cannot reach %s, which is in a container or on another machine; "+
			"give an address of another interface, or use a broker on loopback, as with --broker mqlab (%w)", source, d.address, err))
	case errors.Is(err, syscall.EADDRNOTAVAIL) && !hasSourceAddress(remote):
		return Mismatch(fmt.Errorf("this machine has no address from which to reach %s; IPv6 may be switched off (%w)", d.address, err))
	case errors.Is(err, syscall.ECONNREFUSED), errors.Is(err, wsaConnectRefused):
		return fmt.Errorf("nothing listens at %s; check that the broker runs, and its port (%w)", d.address, err)
	case timedOut(err) && trackingFull():
		return fmt.Errorf("%w (%w)", ErrTrackingFull, err)
	case timedOut(err):
		return fmt.Errorf("%s did not accept the connection in time; the broker's backlog may be full, or a firewall drops it (%w)", d.address, err)
	}
	return Exhausted(err)
}

// hasSourceAddress tells a lack of ports from a lack of addresses, which both give EADDRNOTAVAIL. It sends nothing.
func hasSourceAddress(remote netip.AddrPort) bool {
	udp, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(remote))
	if err == nil {
		udp.Close()
	}
	return !errors.Is(err, syscall.EADDRNOTAVAIL)
}

// nothingInCommon matches the alerts of a server that has none of the key exchanges on offer (RFC 8446, section 4.1.1).
var nothingInCommon = lazy.Regexp("handshake failure|insufficient security")

func (d *Dialer) explainTLS(err error) error {
	var (
		name      x509.HostnameError
		invalid   x509.CertificateInvalidError
		untrusted *tls.CertificateVerificationError
		header    tls.RecordHeaderError
	)
	plain := d.toggledTLS()
	switch {
	case errors.As(err, &name):
		return Mismatch(fmt.Errorf("the certificate of %s %s (%w)", d.address, d.explainName(name.Certificate), err))
	case errors.As(err, &invalid):
		return Mismatch(fmt.Errorf("the certificate of %s is not valid; renew it, or check this machine's clock (%w)", d.address, err))
	case errors.As(err, &untrusted):
		return Mismatch(fmt.Errorf("the certificate of %s is not trusted; give its authority's certificate with --ca-file, or skip the check with --insecure (%w)", d.address, err))
	case errors.As(err, &header):
		return Mismatch(fmt.Errorf("%s does not speak TLS; use %s, or the broker's TLS port", d.address, plain))
	case isTLSAlert(err) && len(d.tls.CurvePreferences) == 1 && nothingInCommon().MatchString(err.Error()):
		return fmt.Errorf("%w the TLS handshake at %s; it may not have the key exchange %v, so give another --key-exchange, or none (%w)",
			ErrRefused, d.address, d.tls.CurvePreferences[0], err)
	case isTLSAlert(err):
		return d.explainAlert(err)
	case closedByPeer(err), timedOut(err):
		return fmt.Errorf("%s did not finish the TLS handshake; if that is a plain port, use %s (%w)", d.address, plain, err)
	}
	return fmt.Errorf("TLS handshake with %s: %w", d.address, err)
}

// toggledTLS says how to ask for the dialer's transport with TLS turned on or off.
func (d *Dialer) toggledTLS() string {
	scheme := schemes[d.url.Scheme].toggledTLS
	return fmt.Sprintf("%s:// (--transport %s if mqlab starts the broker)", scheme, spec.TransportOf(scheme))
}

// explainName says why a certificate does not fit the URL's host, and what to do.
func (d *Dialer) explainName(cert *x509.Certificate) string {
	names := slices.Clone(cert.DNSNames)
	for _, ip := range cert.IPAddresses {
		names = append(names, ip.String())
	}
	if len(names) > 0 {
		return fmt.Sprintf("is for another name; use one of %.200q in the URL, or skip the check with --insecure", strings.Join(names, ", "))
	}
	host, kind := d.url.Hostname(), "DNS"
	if net.ParseIP(host) != nil {
		kind = "IP"
	}
	return fmt.Sprintf("has only a common name, %.100q, and no subjectAltName, so it is valid for no host; "+
		"issue it again with subjectAltName=%s:%s, or skip the check with --insecure", cert.Subject.CommonName, kind, host)
}

func (d *Dialer) explainAlert(err error) error {
	switch {
	case strings.Contains(err.Error(), "internal error"):
		return fmt.Errorf("%w: its TLS handshake failed (%w)", ErrBusy, err)
	case d.ownCertificates.Load(): // they come from a column, a template or a group, so no flag is named
		return fmt.Errorf("%w the TLS handshake; check that each client has a certificate that it trusts (%w)", ErrRefused, err)
	case len(d.tls.Certificates) == 0:
		return fmt.Errorf("%w the TLS handshake; if it wants a client certificate, give --cert-file and --key-file (%w)", ErrRefused, err)
	}
	return fmt.Errorf("%w the TLS handshake; check that it trusts the certificate in --cert-file (%w)", ErrRefused, err)
}

// ExplainHandshake adds the likely cause to an error from a protocol's first exchange on a dialled connection.
// In TLS 1.3, the rejection of a client certificate is first seen in that exchange.
func (d *Dialer) ExplainHandshake(ctx context.Context, err error) error {
	switch {
	case errors.Is(err, ErrExhausted):
		return err
	case Refusal(err) != nil: // the address says which of a broker's nodes it was
		return fmt.Errorf("%w (at %s)", err, d.address)
	case ctx.Err() != nil:
		return fmt.Errorf("%s accepted the connection but did not answer the handshake (%w)", d.address, ctx.Err())
	case isTLSAlert(err):
		return d.explainAlert(err)
	case closedByPeer(err) && d.ownCertificates.Load():
		return fmt.Errorf("%s closed the connection without answering the handshake; it may be at its connection limit, "+
			"or not trust the client's certificate (%w)", d.address, err)
	case closedByPeer(err) && d.tls != nil:
		return fmt.Errorf("%s closed the connection without answering the handshake; it may be at its connection limit, "+
			"or want a client certificate (--cert-file, --key-file) (%w)", d.address, err)
	case closedByPeer(err):
		return fmt.Errorf("%s closed the connection without answering the handshake; it may be at its connection limit, "+
			"or expect another protocol on that port (%w)", d.address, err)
	}
	return fmt.Errorf("handshake with %s: %w", d.address, err)
}

// Diagnose checks whether the port speaks TLS, if err says that the broker closed a plain connection during the handshake.
// It dials once more, sends no credentials, and returns err if it learns nothing.
func (d *Dialer) Diagnose(ctx context.Context, err error) error {
	if d.tls != nil || !closedByPeer(err) {
		return err
	}
	socket, failed := d.dialTCP(ctx)
	if failed != nil {
		return err
	}
	defer socket.Close()
	var untrusted *tls.CertificateVerificationError
	failed = tls.Client(socket, &tls.Config{ServerName: d.url.Hostname()}).HandshakeContext(ctx)
	if failed == nil || errors.As(failed, &untrusted) || isTLSAlert(failed) {
		return Mismatch(fmt.Errorf("%s speaks TLS; use %s, or the broker's plain port", d.address, d.toggledTLS()))
	}
	return err
}

// isTLSAlert reports whether the peer sent a TLS alert. crypto/tls has no type for that.
func isTLSAlert(err error) bool {
	var op *net.OpError
	return errors.As(err, &op) && op.Op == "remote error"
}

func closedByPeer(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE) || errors.Is(err, wsaReset) || errors.Is(err, wsaAborted)
}

func timedOut(err error) bool {
	var timeout net.Error
	return errors.As(err, &timeout) && timeout.Timeout()
}

// ExplainLoss adds an explanation to the error that ended an established connection.
func ExplainLoss(err error) error {
	if closedByPeer(err) {
		return fmt.Errorf("the broker closed the connection (%w)", err)
	}
	return err
}
