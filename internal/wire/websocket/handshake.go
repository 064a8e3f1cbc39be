package websocket

import (
	"bufio"
	"crypto/rand"
	"crypto/sha1"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

const (
	// keySuffix is the constant of section 1.3.
	keySuffix = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
	keySize   = 16
	// maxHeadSize limits the first line and the headers of a request or a response together.
	maxHeadSize = 20 << 10
)

var errHeadTooLong = fmt.Errorf("the HTTP headers of the WebSocket handshake are longer than %d KiB", maxHeadSize>>10)

// headReader reads the head of an HTTP message, and notes why its source failed.
type headReader struct {
	source io.Reader
	read   int
	err    error
}

func (h *headReader) Read(p []byte) (n int, _ error) {
	if h.err == nil && h.read == maxHeadSize {
		h.err = errHeadTooLong
	}
	if h.err == nil {
		n, h.err = h.source.Read(p[:min(len(p), maxHeadSize-h.read)])
		h.read += n
	}
	return n, h.err
}

func newHeadReader(source io.Reader) (*headReader, *bufio.Reader) {
	head := &headReader{source: source}
	return head, bufio.NewReaderSize(head, 1024)
}

func buffered(r *bufio.Reader) []byte {
	rest, _ := r.Peek(r.Buffered()) // cannot fail for bytes that are buffered
	return rest
}

// Accept reads a client's request and answers it. It agrees to the first of subprotocols that the client offers, or to none.
// It returns what it has read beyond the request, which belongs to the first frames.
//
// Any path and any origin are accepted, so a client's permissions must never come from cookies.
func Accept(conn io.ReadWriter, subprotocols []string) (rest []byte, err error) {
	head, reader := newHeadReader(conn)
	request, err := http.ReadRequest(reader)
	switch {
	case err == nil:
	case errors.Is(head.err, errHeadTooLong):
		return nil, refuse(conn, http.StatusRequestHeaderFieldsTooLarge, errHeadTooLong.Error())
	case head.err != nil:
		return nil, head.err
	default:
		return nil, refuse(conn, http.StatusBadRequest, "no valid HTTP request came")
	}
	if status, why := checkRequest(request); status != 0 {
		return nil, refuse(conn, status, "WebSocket protocol violation: "+why)
	}
	response := "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
		"Sec-WebSocket-Accept: " + acceptKey(request.Header.Get("Sec-WebSocket-Key")) + "\r\n"
	for _, name := range subprotocols {
		if offered := findToken(request.Header, "Sec-WebSocket-Protocol", name); offered != "" {
			response += "Sec-WebSocket-Protocol: " + offered + "\r\n"
			break
		}
	}
	_, err = io.WriteString(conn, response+"\r\n")
	return buffered(reader), err
}

// checkRequest applies section 4.2.1. It returns the status of a refusal, or 0.
func checkRequest(r *http.Request) (status int, why string) {
	key, err := base64.StdEncoding.DecodeString(r.Header.Get("Sec-WebSocket-Key"))
	switch {
	case !r.ProtoAtLeast(1, 1):
		return http.StatusUpgradeRequired, "the request is older than HTTP/1.1"
	case !upgrades(r.Header):
		return http.StatusUpgradeRequired, "the request does not ask for an upgrade to a WebSocket"
	case r.Method != http.MethodGet:
		return http.StatusMethodNotAllowed, "the request's method is not GET"
	case r.Host == "":
		return http.StatusBadRequest, "the request has no Host header"
	case r.Header.Get("Sec-WebSocket-Version") != "13":
		return http.StatusBadRequest, "the request's Sec-WebSocket-Version is not 13"
	case err != nil || len(key) != keySize || len(r.Header.Values("Sec-WebSocket-Key")) != 1:
		return http.StatusBadRequest, "the request does not have one Sec-WebSocket-Key of 16 bytes in base64"
	}
	return 0, ""
}

// refuse writes a response with the status, and returns why as an error.
func refuse(conn io.Writer, status int, why string) error {
	// The client may have gone, and the cause is the same either way.
	_, _ = fmt.Fprintf(conn, "HTTP/1.1 %d %s\r\nConnection: Upgrade, close\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nAllow: GET\r\n"+
		"Content-Type: text/plain; charset=utf-8\r\nContent-Length: %d\r\n\r\n%s\n", status, http.StatusText(status), len(why)+1, why)
	return errors.New(why)
}

// A ResponseError is an HTTP response that opens no WebSocket.
type ResponseError struct {
	Code   int
	Status string // as in "404 Not Found"
	Fault  string // what is wrong with a response whose code is 101
}

func (e *ResponseError) Error() string {
	return strings.TrimSuffix("HTTP "+e.Status+", "+e.Fault, ", ")
}

// Request opens a WebSocket at the host, path and query of u. It returns what it has read beyond the response.
func Request(conn io.ReadWriter, u *url.URL, subprotocol string) (rest []byte, err error) {
	var nonce [keySize]byte
	_, _ = rand.Read(nonce[:]) // it never fails
	key := base64.StdEncoding.EncodeToString(nonce[:])
	request := &http.Request{Method: http.MethodGet, URL: u, Header: http.Header{
		"Connection": {"Upgrade"}, "Upgrade": {"websocket"},
		"Sec-WebSocket-Version": {"13"}, "Sec-WebSocket-Key": {key}, "Sec-WebSocket-Protocol": {subprotocol},
	}}
	var text strings.Builder
	if err := request.Write(&text); err != nil {
		return nil, err
	}
	if _, err := io.WriteString(conn, text.String()); err != nil {
		return nil, err
	}
	head, reader := newHeadReader(conn)
	response, err := http.ReadResponse(reader, request) //nolint:bodyclose // closing would read the body, which may never end
	var network net.Error
	switch {
	case err != nil && (errors.As(head.err, &network) || errors.Is(head.err, errHeadTooLong)):
		return nil, head.err
	case err != nil:
		return nil, err
	}
	if fault := checkResponse(response.Header, key, subprotocol); response.StatusCode != http.StatusSwitchingProtocols {
		return nil, &ResponseError{Code: response.StatusCode, Status: response.Status}
	} else if fault != "" {
		return nil, &ResponseError{response.StatusCode, response.Status, fault}
	}
	return buffered(reader), nil
}

// checkResponse applies section 4.1, and returns what is wrong.
func checkResponse(h http.Header, key, subprotocol string) (fault string) {
	switch agreed := h.Get("Sec-WebSocket-Protocol"); {
	case !upgrades(h):
		return "but no upgrade to a WebSocket"
	case h.Get("Sec-WebSocket-Accept") != acceptKey(key):
		return "but a wrong Sec-WebSocket-Accept"
	case h.Get("Sec-WebSocket-Extensions") != "":
		return "but an extension that was not offered"
	case agreed != "" && !strings.EqualFold(agreed, subprotocol):
		return "but a subprotocol that was not offered"
	}
	return ""
}

func acceptKey(key string) string {
	sum := sha1.Sum([]byte(key + keySuffix))
	return base64.StdEncoding.EncodeToString(sum[:])
}

func upgrades(h http.Header) bool {
	return findToken(h, "Connection", "upgrade") != "" && findToken(h, "Upgrade", "websocket") != ""
}

// findToken looks for a token in a header that is a list, and returns it as it is spelt there, or "".
func findToken(h http.Header, name, token string) string {
	tokens := strings.FieldsFunc(strings.Join(h.Values(name), ","), func(r rune) bool { return r == ',' || r == ' ' || r == '\t' })
	if i := slices.IndexFunc(tokens, func(t string) bool { return strings.EqualFold(t, token) }); i >= 0 {
		return tokens[i]
	}
	return ""
}
