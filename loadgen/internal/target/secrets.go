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
)

const hidden = "xxxxx" // as url.URL.Redacted has it

// login is a user that a broker is told to admit.
type login struct{ username, password string }

// newLogin is the scenario's user, so that clients get in with either, or else a random one.
func newLogin(o Options) login {
	return login{cmp.Or(o.Setup.Username, "mqlab"), cmp.Or(o.Setup.Password, rand.Text())}
}

// passwordFile is in the format of mosquitto_passwd, with its count of iterations.
func (l login) passwordFile() []byte {
	const iterations = 101
	salt := []byte(rand.Text()[:12])
	hash, _ := pbkdf2.Key(sha512.New, l.password, salt, iterations, sha512.Size) // fails only for other sizes
	encode := base64.StdEncoding.EncodeToString
	return fmt.Appendf(nil, "%s:$7$%d$%s$%s\n", l.username, iterations, encode(salt), encode(hash))
}

const secretWord = `(?:pass(?:word|wd|phrase)|(?:\b|_)pass|pwd|secret|token|cookie|credentials?|(?:api|access|private|secret)[_-]?key)`

var (
	secretName = regexp.MustCompile(`(?i)` + secretWord + `|key|auth`)
	plainName  = regexp.MustCompile(`^(?:[\w.-]+=)?(?:image|git):\S*$`)
	noSecret   = regexp.MustCompile(`^(?:\{password\}|true|false|\{)$`)
	comments   = regexp.MustCompile(`(?m)^[ \t]*(?:#|//|%).*$`)
	// What these capture is a secret.
	secretPatterns = []*regexp.Regexp{
		// A URL's password runs to the last @, so that one with unescaped characters is hidden too.
		regexp.MustCompile(`://[^\s:/]*:(\S+)@`),
		// A setting on a line of its own may have any character in its value.
		regexp.MustCompile(`(?im)^[ \t]*[\w.]*` + secretWord + `[ \t]*[=: \t][ \t]*([^\s"'=:].*?)[ \t]*$`),
		// Such as --password x, "token": "x" and default_pass = x, but not password_file x.
		regexp.MustCompile(`(?i)` + secretWord + `(?:_hash)?["']?(?:[ \t]*[:=,>][ \t]*(?:<<)?|[ \t]+)(?:"([^"\n]+)"|'([^'\n]+)'|([^\s"'<&]+))`),
		regexp.MustCompile(`(?s)-----BEGIN [A-Z ]*PRIVATE KEY-----(.+?)-----END`),
	}
)

// Redact hides what looks like a password in a target, an argument or a configuration.
func Redact(text string) string {
	for _, span := range slices.Backward(secretSpans(text)) {
		text = text[:span[0]] + hidden + text[span[1]:]
	}
	return text
}

// secretSpans finds where the secrets are, in order and not overlapping.
func secretSpans(text string) (spans [][2]int) {
	if plainName.MatchString(text) {
		return nil
	}
	for _, pattern := range secretPatterns {
		for _, match := range pattern.FindAllStringSubmatchIndex(text, -1) {
			for group := range slices.Chunk(match[2:], 2) {
				if group[0] >= 0 && !noSecret.MatchString(text[group[0]:group[1]]) {
					spans = append(spans, [2]int(group))
				}
			}
		}
	}
	slices.SortFunc(spans, func(a, b [2]int) int { return a[0] - b[0] })
	var merged [][2]int
	for _, span := range spans {
		if last := len(merged) - 1; last >= 0 && span[0] <= merged[last][1] {
			merged[last][1] = max(merged[last][1], span[1])
		} else {
			merged = append(merged, span)
		}
	}
	return merged
}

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
		for _, span := range secretSpans(text) {
			s = append(s, text[span[0]:span[1]])
		}
	}
	return s
}

// withEnv adds the values of an environment. Hiding the likes of "1" and "true" would garble the text around them,
// so short ones count only under a name that suggests a secret.
func (s secrets) withEnv(env []string) secrets {
	s = slices.Clone(s)
	for _, entry := range env {
		if name, value, _ := strings.Cut(entry, "="); len(value) >= 6 || secretName.MatchString(name) {
			s = append(s, value)
		}
	}
	return s
}

func (s secrets) hide(text string) string {
	var pairs []string
	// The longest go first, since one may begin another.
	for _, secret := range slices.SortedFunc(slices.Values(s), func(a, b string) int { return len(b) - len(a) }) {
		if secret != "" {
			pairs = append(pairs, secret, hidden)
		}
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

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
