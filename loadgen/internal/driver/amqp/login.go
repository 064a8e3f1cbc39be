package amqp

import (
	"cmp"
	"fmt"
	"strings"

	wire "mqlab/internal/wire/amqp"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

const locale = "en_US"

// The SASL mechanisms. With EXTERNAL the broker finds the user in the certificate.
const (
	plainText = "PLAIN"
	external  = "EXTERNAL"
)

var errNoMechanism = fmt.Errorf("%w to log in with a password: it does not offer the mechanism PLAIN", driver.ErrRefused)

// credentials say how a client logs in.
type credentials struct {
	user, password, virtualHost string
	// The client takes the first of its mechanisms that the broker offers.
	mechanisms []string
}

// newCredentials prefers EXTERNAL for a client that has its own certificate and no password.
func newCredentials(e driver.Endpoint, login spec.Login) credentials {
	c := credentials{virtualHost: cmp.Or(strings.TrimPrefix(e.URL.Path, "/"), "/"), mechanisms: []string{plainText}}
	c.user, c.password = e.As(login)
	switch {
	case login.Certificate != nil && c.password == "":
		c.mechanisms = []string{external, plainText}
	case login.Certificate != nil || e.TLS != nil && len(e.TLS.Certificates) > 0:
		c.mechanisms = []string{plainText, external}
	}
	if c.user == "" {
		c.user, c.password = "guest", cmp.Or(c.password, "guest")
	}
	return c
}

// refused returns the error for a broker that closed the socket in answer to the login.
func (c credentials) refused(mechanism string) error {
	if mechanism == external {
		return fmt.Errorf("%w the login by certificate; check that it has a user with the certificate's name", driver.ErrRefused)
	}
	return fmt.Errorf("%w the login of %q; check the user name and the password (guest may log in from loopback only)", driver.ErrRefused, c.user)
}

// clientProperties returns what a client says of itself, apart from its capabilities.
func clientProperties(name string) wire.Table {
	return wire.Table{}.Add("product", wire.String("mqlab")).Add("connection_name", wire.String(name))
}
