package config

import (
	"net/url"
	"os"
	"strings"

	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/secret"
	"mqlab/loadgen/internal/spec"
)

// readEnv returns NAME=VALUE entries. A bare NAME takes its value from this process's environment.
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

// withoutSecrets returns the set-up keys in a form that is safe to print and save.
func withoutSecrets(keys settings, setup spec.Setup) settings {
	shown, known := settings{}, secret.Values(setup.Secrets)
	for name, s := range keys {
		// An --out flag concerns one run only, so it is not saved with the scenario.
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
				text, _, _ = strings.Cut(text, "=") // a later run takes the value from the environment
			case name == "broker":
				b := setup.Brokers[i]
				text = strings.TrimSuffix(text, b.Text) + known.HideInTarget(targetWithoutSecrets(b))
			}
			s.values[i].Text = text
		}
		shown[name] = s
	}
	return shown
}

// targetWithoutSecrets removes a URL's password altogether, so that a later run can take one from a flag or the environment.
func targetWithoutSecrets(b spec.Target) string {
	if b.URL == nil {
		return secret.Redact(b.Text)
	}
	u := *b.URL
	if u.User != nil {
		u.User = url.User(u.User.Username())
	}
	u.RawQuery = secret.Redact(u.RawQuery)
	return u.String()
}
