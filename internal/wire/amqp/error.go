package amqp

import (
	"fmt"
	"strings"
)

// Code is a reply code.
type Code uint16

// The reply codes that a server sends.
const (
	NoRoute            Code = 312
	ConnectionForced   Code = 320
	AccessRefused      Code = 403
	NotFound           Code = 404
	ResourceLocked     Code = 405
	PreconditionFailed Code = 406
	FrameError         Code = 501
	SyntaxError        Code = 502
	CommandInvalid     Code = 503
	ChannelError       Code = 504
	UnexpectedFrame    Code = 505
	ResourceError      Code = 506
	NotAllowed         Code = 530
	NotImplemented     Code = 540
)

var codeNames = map[Code]string{
	NoRoute:            "NO_ROUTE",
	ConnectionForced:   "CONNECTION_FORCED",
	AccessRefused:      "ACCESS_REFUSED",
	NotFound:           "NOT_FOUND",
	ResourceLocked:     "RESOURCE_LOCKED",
	PreconditionFailed: "PRECONDITION_FAILED",
	FrameError:         "FRAME_ERROR",
	SyntaxError:        "SYNTAX_ERROR",
	CommandInvalid:     "COMMAND_INVALID",
	ChannelError:       "CHANNEL_ERROR",
	UnexpectedFrame:    "UNEXPECTED_FRAME",
	ResourceError:      "RESOURCE_ERROR",
	NotAllowed:         "NOT_ALLOWED",
	NotImplemented:     "NOT_IMPLEMENTED",
}

// String returns the standard's name for the code.
func (c Code) String() string { return codeNames[c] }

// Hard reports whether the code ends the connection. The others end only the channel that caused them.
func (c Code) Hard() bool { return c >= FrameError || c == ConnectionForced }

// Error is an exception, as sent in channel.close or connection.close.
type Error struct {
	Code Code
	Text string
}

// Errorf returns an exception whose text is in RabbitMQ's form, "NOT_FOUND - no queue ...", and fits a short string.
func Errorf(code Code, format string, args ...any) *Error {
	text := code.String() + " - " + fmt.Sprintf(format, args...)
	if len(text) > MaxShortString {
		text = text[:MaxShortString-3] + "..."
	}
	// Clients decode the text as UTF-8, and both the truncation and the names quoted in the text can make it invalid.
	return &Error{code, strings.ToValidUTF8(text, "?")}
}

func (e *Error) Error() string { return e.Text }
