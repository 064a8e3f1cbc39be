package config

import (
	"net/url"
	"os"
	"slices"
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

// secretsOf returns the password, and the values of the brokers' variables whose names say that they are secret.
func secretsOf(s spec.Setup) secret.Values {
	values, env := secret.Values{s.Password}, slices.Clone(s.Env)
	for _, b := range s.Brokers {
		if b.Options != nil {
			env = append(env, b.Options.Env...)
		}
	}
	for _, entry := range env {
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
		if s.key.Scope&key.Setup != 0 && (name != "out" || !s.at.flag) && (s.text() != "" || name == "arg" && len(s.values) > 0) {
			shown[name] = s.withoutSecrets(known)
		}
	}
	entries, _ := brokerEntries(keys, setup.Brokers) // newSetup has reported any error
	given := keys["broker"].texts()
	brokers := setting{key: key.Named("broker"), at: keys["broker"].at, entries: entries}
	for i, b := range setup.Brokers {
		var label string
		if i < len(given) {
			label = strings.TrimSuffix(given[i], b.Text)
		}
		brokers.values = append(brokers.values, key.Value{Text: label + known.HideInTarget(targetWithoutSecrets(b))})
		for _, name := range sampleKeys {
			if isURL(b.Kind) && shown.has(name) && !entries[i].saysWhatToSample() {
				shown[name] = shown[name].forNodes(b.Nodes())
			}
		}
		for name, s := range entries[i] {
			entries[i][name] = s.withoutSecrets(known)
		}
	}
	if shown.has("broker") || len(entries[0]) > 0 {
		shown["broker"] = brokers
	}
	return shown
}

// withoutSecrets hides the secrets in the arguments or the variables for a broker. It returns a setting of any other key as it is.
func (s setting) withoutSecrets(known secret.Values) setting {
	texts := s.texts()
	switch s.key.Name {
	case "arg":
		texts = secret.RedactWords(texts)
		for i, text := range texts {
			texts[i] = known.Hide(text)
		}
	case "env":
		for i, text := range texts {
			if secret.InVariable(text) || known.Hide(text) != text {
				texts[i], _, _ = strings.Cut(text, "=") // a later run takes the value from the environment
			}
		}
	}
	s.values = make([]key.Value, len(texts))
	for i, text := range texts {
		s.values[i].Text = text
	}
	return s
}

// targetWithoutSecrets removes a URL's password altogether, so that a later run can take one from a flag or the environment.
func targetWithoutSecrets(b spec.Target) string {
	if b.URL == nil {
		return secret.Redact(b.Text)
	}
	var nodes []string
	for _, node := range b.URLs() {
		u := *node
		if u.User != nil {
			u.User = url.User(u.User.Username())
		}
		u.RawQuery = secret.Redact(u.RawQuery)
		nodes = append(nodes, u.String())
	}
	return strings.Join(nodes, ",")
}
