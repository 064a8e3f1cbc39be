package target

import (
	"cmp"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha512"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"mqlab/loadgen/internal/secret"
)

// login is a user that a broker is told to admit.
type login struct{ username, password string }

// newLogin is the scenario's user, so that clients get in with either, or else a random one.
func newLogin(o Options) login {
	return login{cmp.Or(o.Setup.Username, "mqlab"), cmp.Or(o.Setup.Password, o.Password, rand.Text())}
}

// passwordFile is in the format of mosquitto_passwd, with its count of iterations.
func (l login) passwordFile() []byte {
	const iterations = 101
	salt := []byte(rand.Text()[:12])
	hash, _ := pbkdf2.Key(sha512.New, l.password, salt, iterations, sha512.Size) // fails only for other sizes
	encode := base64.StdEncoding.EncodeToString
	return fmt.Appendf(nil, "%s:$7$%d$%s$%s\n", l.username, iterations, encode(salt), encode(hash))
}

var comments = regexp.MustCompile(`(?m)^[ \t]*(?:#|//|%).*$`)

// secrets are values to hide wherever they turn up, such as in a broker's log.
type secrets []string

func secretsOf(o Options) secrets {
	s := secrets{o.Setup.Password}.withEnv(o.Setup.Env)
	if u, err := url.Parse(o.Broker.Target); err == nil {
		password, _ := u.User.Password()
		s = append(s, password)
	}
	c, _ := readConfig(o.Setup.Config)
	// The word after "password" in a comment is hidden there, but is no reason to hide that word everywhere.
	for _, text := range []string{o.Broker.Target, strings.Join(o.Setup.Args, " "), comments.ReplaceAllString(c.text, "")} {
		s = append(s, secret.Find(text)...)
	}
	return s
}

// withEnv adds the values of an environment. Hiding the likes of "1" and "true" would garble the text around them,
// so short ones count only under a name that suggests a secret.
func (s secrets) withEnv(env []string) secrets {
	s = slices.Clone(s)
	for _, entry := range env {
		if _, value, _ := strings.Cut(entry, "="); len(value) >= 6 || secret.InVariable(entry) {
			s = append(s, value)
		}
	}
	return s
}

func (s secrets) hide(text string) string { return secret.Values(s).Hide(text) }

// error returns an error that says the same, less the secrets.
func (s secrets) error(err error) error {
	if err == nil || s.hide(err.Error()) == err.Error() {
		return err
	}
	return hiddenError{s.hide(err.Error()), err}
}

type hiddenError struct {
	text  string
	cause error
}

func (e hiddenError) Error() string { return e.text }

// Is answers for the cause without giving it out.
func (e hiddenError) Is(target error) bool { return errors.Is(e.cause, target) }
