package config

import (
	"io"
	"net/url"
	"os"
	"strings"

	"mqlab/loadgen/internal/config/document"
	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/secret"
	"mqlab/loadgen/internal/spec"
)

// maxPassword is all that MQTT can carry.
const maxPassword = 65535

func readPassword(keys settings) (string, error) {
	switch {
	case keys.has("password"):
		return keys.text("password"), nil
	case keys.has("password-env"):
		password, ok := os.LookupEnv(keys.text("password-env"))
		if !ok { // unnamed, in case the password itself was given
			return "", keys["password-env"].errorf("no environment variable of that name is set")
		}
		return password, nil
	case keys.has("password-file"):
		data, err := ReadAtMost(keys.text("password-file"), maxPassword)
		if err != nil {
			return "", keys["password-file"].errorf("%w", err)
		}
		password := strings.TrimRight(document.Decode(data), "\n")
		if password == "" || len(data) > maxPassword || strings.Contains(password, "\n") {
			return "", keys["password-file"].errorf("%s should hold the password alone, on one line", keys.text("password-file"))
		}
		return password, nil
	}
	return os.Getenv("MQLAB_PASSWORD"), nil
}

// ReadAtMost reads a file or a pipe, and stops one byte past the limit.
func ReadAtMost(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, limit+1))
}

// readEnv gives a NAME without a value the one that it has here.
func readEnv(s setting) ([]string, error) {
	env := s.texts()
	for i, name := range env {
		if !strings.Contains(name, "=") {
			value, ok := os.LookupEnv(name)
			if !ok {
				return nil, s.errorf("the environment variable %s is not set; set it, or write %[1]s=VALUE", name)
			}
			env[i] += "=" + value
		}
	}
	return env, nil
}

// secretsOf returns the password, and the values of the variables whose names say that they are secret.
func secretsOf(s spec.Setup) secret.Values {
	values := secret.Values{s.Password}
	for _, entry := range s.Env {
		if _, value, _ := strings.Cut(entry, "="); secret.InVariable(entry) {
			values = append(append(values, value), secret.Find(value)...)
		}
	}
	return values
}

// public returns the setup keys as they may be written down.
func public(keys settings, known secret.Values) settings {
	shown := settings{}
	for name, s := range keys {
		// Where one run's results go is no part of the plan.
		if s.key.Scope&key.Setup == 0 || name == "out" && s.at.flag || s.text() == "" && (name != "arg" || len(s.values) == 0) {
			continue
		}
		texts := s.texts()
		if name == "arg" {
			texts = secret.RedactWords(texts)
		}
		s.values = make([]key.Value, len(texts))
		for i, text := range texts {
			switch {
			case name == "arg":
				text = known.Hide(text)
			case name == "env" && (secret.InVariable(text) || known.Hide(text) != text):
				text, _, _ = strings.Cut(text, "=") // to be taken from the environment
			case name == "broker":
				b, _ := cutLabel(text)
				text = strings.TrimSuffix(text, b.Target) + known.HideInTarget(publicTarget(b))
			}
			s.values[i].Text = text
		}
		shown[name] = s
	}
	return shown
}

// public returns the target without its secrets. A URL loses its password, so that one from elsewhere can take its place.
func publicTarget(b spec.Broker) string {
	u, err := url.Parse(b.Target)
	if !isRemote(b) || err != nil {
		return secret.Redact(b.Target)
	}
	if u.User != nil {
		u.User = url.User(u.User.Username())
	}
	u.RawQuery = secret.Redact(u.RawQuery)
	return u.String()
}
