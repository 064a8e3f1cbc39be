package config

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"

	"mqlab/internal/document"
	"mqlab/internal/textfile"
	"mqlab/internal/warning"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

var passwordKeys = []string{"password", "password-env", "password-file"}

const needsUser = "MQTT 3.1.1 cannot send a password without a user; set username too, or protocol to mqtt-5"

// PasswordVariable is the environment variable that holds the password, unless a key gives one.
const PasswordVariable = "MQLAB_PASSWORD"

// checkPassword refuses a password that MQTT 3.1.1 could not send. It ignores MQLAB_PASSWORD, which may be set for other runs.
func checkPassword(s spec.Setup, keys settings, loads []resolved) error {
	// If a broker is given the password, its clients log in, with a user name that mqlab supplies if necessary.
	hasUser := s.Username != "" || slices.ContainsFunc(s.Brokers, func(b spec.Target) bool {
		return slices.ContainsFunc(b.URLs(), func(u *url.URL) bool { return u.User.Username() != "" }) || target.Mentions("{password}", s.For(b), b.Text)
	})
	if hasUser || !slices.ContainsFunc(loads, func(r resolved) bool {
		return r.load.Protocol == spec.MQTT311 && (r.load.TotalClients() == 0 || r.load.Has(func(g *spec.Group) bool { return len(g.Identities.Usernames) == 0 }))
	}) {
		return nil
	}
	for _, name := range passwordKeys {
		if keys.has(name) && !slices.ContainsFunc(s.Brokers, func(b spec.Target) bool {
			file, _ := target.ReadConfig(s.For(b)) // Check reports a file that cannot be read
			return strings.Contains(document.Decode([]byte(file.Text)), "{password}")
		}) {
			return keys[name].errorf("%s", needsUser)
		}
	}
	return nil
}

// loginWarnings says which parts of a login or a URL go unused.
func loginWarnings(s spec.Setup, keys settings, protocol spec.Protocol) []record.Warning {
	var warnings []record.Warning
	acceptsAnyLogin := protocol != spec.AMQP && !slices.ContainsFunc(s.Brokers, func(b spec.Target) bool {
		return !b.Kind.Anonymous || len(s.For(b).Args) > 0 || s.For(b).Config != ""
	})
	for _, name := range append([]string{"username"}, passwordKeys...) {
		notInURL := func(b spec.Target) bool {
			return b.URL == nil || slices.ContainsFunc(b.URLs(), func(u *url.URL) bool {
				_, hasPassword := u.User.Password()
				return name == "username" && u.User.Username() == "" || name != "username" && !hasPassword
			})
		}
		switch given := keys[name]; {
		case given.text() == "":
		case acceptsAnyLogin:
			warnings = append(warnings, given.noEffect("the broker is started without a list of users, so it checks no login; "+
				"give it one with --config or --arg"))
		case !slices.ContainsFunc(s.Brokers, notInURL):
			warnings = append(warnings, given.noEffect("the broker's URL has its own, which is used instead"))
		}
	}
	if hint := topic.MistakeInFilled(s.Username, topic.Client{}); hint != "" {
		warnings = append(warnings, keys["username"].mistake(hint))
	}
	for _, b := range s.Brokers {
		for _, u := range b.URLs() {
			if _, has := u.User.Password(); has && u.User.Username() == "" && s.Username == "" && protocol == spec.MQTT311 {
				warnings = append(warnings, warningf(warning.NoEffect, "The password in the URL of %s has no effect: %s.", b.Name(), needsUser))
			}
			// The warnings quote neither the path nor the query, which may contain a secret.
			if strings.HasPrefix(u.Scheme, "mqtt") && strings.Trim(u.Path, "/") != "" {
				warnings = append(warnings, warningf(warning.NoEffect, "The path in the URL of %s has no effect; to put a level before every topic, set topic-prefix.", b.Name()))
			}
			if u.RawQuery != "" && !strings.HasPrefix(u.Scheme, "ws") {
				warnings = append(warnings, warningf(warning.NoEffect, "The query in the URL of %s has no effect; the clients' options are keys of the scenario.", b.Name()))
			}
		}
	}
	return slices.CompactFunc(warnings, func(a, b record.Warning) bool { return a.Message == b.Message })
}

// readPassword returns the password of the clients that have none of their own.
func readPassword(keys settings) (string, error) {
	if keys.has("password") {
		return keys.text("password"), nil
	}
	for name, read := range map[string]func(string) (string, error){"password-env": passwordFromEnv, "password-file": passwordFromFile} {
		if keys.has(name) {
			password, err := read(keys.text(name))
			if err != nil {
				return "", keys[name].errorf("%w", err)
			}
			return password, nil
		}
	}
	return os.Getenv(PasswordVariable), nil
}

func passwordFromEnv(name string) (string, error) {
	password, ok := os.LookupEnv(name)
	if !ok { // the error omits the name, in case the user gave the password itself
		return "", errors.New("no environment variable of that name is set")
	}
	return password, nil
}

func passwordFromFile(path string) (string, error) {
	data, err := textfile.ReadAtMost(path, maxIdentityBytes)
	if err != nil {
		return "", err
	}
	password := strings.TrimRight(document.Decode(data), "\n")
	if password == "" || len(data) > maxIdentityBytes || strings.Contains(password, "\n") {
		return "", fmt.Errorf("%s should hold the password alone, on one line", path)
	}
	return password, nil
}
