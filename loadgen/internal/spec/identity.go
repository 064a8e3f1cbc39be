package spec

import (
	"crypto/tls"
	"fmt"
	"strings"
	"sync"
)

// Identities says who a group's clients are. Each list is empty, has one value for all clients, or has one for each.
// Where a list or a value is empty, the client has a random id, and the login and the certificate of the Setup.
type Identities struct {
	ClientIDs, Usernames []string
	// Passwords and Certificates must never be written anywhere.
	Passwords    []string
	Certificates []*Certificate
	// Columns has the values of the text fields that the group's templates use; see topic.Client.
	Columns map[string][]string
}

// Certificate is a client's certificate and its key, in PEM. Package config has checked them. Both are empty for a client that has none.
type Certificate struct {
	Cert, Key []byte

	once   sync.Once
	parsed *tls.Certificate
}

// TLS parses the certificate on its first call. It returns nil for none.
func (c *Certificate) TLS() *tls.Certificate {
	if c == nil {
		return nil
	}
	c.once.Do(func() {
		if pair, err := tls.X509KeyPair(c.Cert, c.Key); err == nil {
			c.parsed = &pair
		}
	})
	return c.parsed
}

// Login is one client's own credentials. Any of them may be empty.
type Login struct {
	Username, Password string
	Certificate        *tls.Certificate
}

// Own reports whether the clients differ in any way from those that have a random id and the Setup's login.
func (s *Identities) Own() bool {
	return len(s.ClientIDs)+len(s.Usernames)+len(s.Passwords)+len(s.Certificates) > 0
}

// ClientID returns the id of the group's i-th client, or "" if that is random.
func (s *Identities) ClientID(i int) string { return valueOf(s.ClientIDs, i) }

// Login returns the credentials of the group's i-th client.
func (s *Identities) Login(i int) Login {
	return Login{valueOf(s.Usernames, i), valueOf(s.Passwords, i), valueOf(s.Certificates, i).TLS()}
}

// Only returns the identities of a group that has just the i-th client.
func (s *Identities) Only(i int) Identities {
	one := Identities{only(s.ClientIDs, i), only(s.Usernames, i), only(s.Passwords, i), only(s.Certificates, i), map[string][]string{}}
	for name, column := range s.Columns {
		one.Columns[name] = only(column, i)
	}
	return one
}

func only[T string | *Certificate](list []T, i int) []T {
	if len(list) <= 1 {
		return list
	}
	return list[i : i+1]
}

func valueOf[T string | *Certificate](list []T, i int) (value T) {
	if len(list) > 0 {
		return only(list, i)[0]
	}
	return value
}

// Describe returns a client's own id and user name for a message, as in `id "a" and user "b"`. It is empty if the client has neither.
func (s *Identities) Describe(client int) string {
	var parts []string
	if id := s.ClientID(client); id != "" {
		parts = append(parts, fmt.Sprintf("id %.80q", id))
	}
	if name := s.Login(client).Username; name != "" {
		parts = append(parts, fmt.Sprintf("user %.80q", name))
	}
	return strings.Join(parts, " and ")
}

// ClientName names one of the group's clients in an error, with its id and user name if it has its own.
func (g *Group) ClientName(client int) string {
	name := fmt.Sprintf("client %d of group %q", client, g.Name)
	if who := g.Identities.Describe(client); who != "" {
		name += " (" + who + ")"
	}
	return name
}
