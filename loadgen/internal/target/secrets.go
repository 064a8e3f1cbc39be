package target

import (
	"cmp"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha512"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/lazy"
	"mqlab/loadgen/internal/secret"
)

// login is a user name and password that a broker is configured to accept.
type login struct{ username, password string }

// newLogin prefers the scenario's user name and password, so that clients can log in with either those or the node's URL.
func newLogin(o Options) login {
	return login{cmp.Or(o.Setup.Username, "mqlab"), cmp.Or(o.Setup.Password, o.Password, rand.Text())}
}

// passwordFile returns a file in the format of mosquitto_passwd, with that program's number of iterations.
func (l login) passwordFile() []byte {
	const iterations = 101
	salt := []byte(rand.Text()[:12])
	hash, _ := pbkdf2.Key(sha512.New, l.password, salt, iterations, sha512.Size) // fails only for other sizes
	encode := base64.StdEncoding.EncodeToString
	return fmt.Appendf(nil, "%s:$7$%d$%s$%s\n", l.username, iterations, encode(salt), encode(hash))
}

var comments = lazy.Regexp(`(?m)^[ \t]*(?:#|//|%).*$`)

// secrets are values to hide wherever they turn up, such as in a broker's log.
type secrets []string

// HideSecrets returns err without any secret that the options or the broker's configuration contain.
func HideSecrets(o Options, err error) error { return secretsOf(o).error(err) }

func secretsOf(o Options) secrets {
	s := append(secrets{o.Setup.Password}, o.Setup.Secrets...).withEnv(o.Setup.Env)
	for _, u := range o.Broker.URLs() {
		password, _ := u.User.Password()
		s = append(s, password)
	}
	c, _ := ReadConfig(o.Setup)
	// Comments are skipped. The word after "password" is hidden in a comment, but is no reason to hide that word everywhere.
	for _, text := range []string{o.Broker.Text, strings.Join(o.Setup.Args, " "), comments().ReplaceAllString(c.Text, "")} {
		s = append(s, secret.Find(text)...)
	}
	return s
}

// withEnv adds the values of an environment. Hiding the likes of "1" and "true" would garble the text around them,
// so a short value is added only if its name suggests a secret.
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

// error returns err with the secrets hidden in its message.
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

// Is matches the cause. There is no Unwrap, because the cause's message contains a secret.
func (e hiddenError) Is(target error) bool { return errors.Is(e.cause, target) }
