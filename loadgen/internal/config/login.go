package config

import (
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mqlab/loadgen/internal/config/document"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
	"mqlab/record"
)

var passwordKeys = []string{"password", "password-env", "password-file"}

const needsUser = "MQTT 3.1.1 cannot send a password without a user; set username too, or protocol to mqtt-5"

// checkPassword refuses a password that MQTT 3.1.1 could not send. One that is merely in MQLAB_PASSWORD was not asked for.
func checkPassword(s spec.Setup, keys settings, plans []plan) error {
	// A broker that is told the password has its clients log in, under a user name of mqlab's if need be.
	told := func(text string) bool { return strings.Contains(text, "{password}") }
	hasUser := s.Username != "" || slices.ContainsFunc(s.Args, told) || slices.ContainsFunc(s.Env, told) ||
		slices.ContainsFunc(s.Brokers, func(b spec.Broker) bool { return urlOf(b).User.Username() != "" || told(b.Target) })
	if hasUser || !slices.ContainsFunc(plans, func(p plan) bool { return p.load.Protocol == spec.MQTT311 }) {
		return nil
	}
	for _, name := range passwordKeys {
		if keys.has(name) && !told(configText(s)) {
			return keys[name].errorf("%s", needsUser)
		}
	}
	return nil
}

// configText returns the broker's configuration. The target reports a file that cannot be read.
func configText(s spec.Setup) string {
	const limit = 1 << 20
	path := s.Config
	if i := strings.LastIndex(path, ":/"); i >= len(filepath.VolumeName(path)) {
		path = path[:i]
	}
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	data, _ := ReadAtMost(path, limit)
	return document.Decode(data)
}

// warnings says which parts of a login or a URL go unused.
func loginWarnings(s spec.Setup, keys settings, protocol spec.Protocol) []record.Warning {
	var warnings []record.Warning
	all := func(test func(spec.Broker) bool) bool {
		return !slices.ContainsFunc(s.Brokers, func(b spec.Broker) bool { return !test(b) })
	}
	admitsAnyone := protocol != spec.AMQP && len(s.Args) == 0 && s.Config == "" &&
		all(func(b spec.Broker) bool { return isBundled(b) || b.Target == "mosquitto" || b.Target == "nats" })
	for _, name := range append([]string{"username"}, passwordKeys...) {
		inURL := func(b spec.Broker) bool {
			_, hasPassword := urlOf(b).User.Password()
			return name == "username" && urlOf(b).User.Username() != "" || name != "username" && hasPassword
		}
		switch given := keys[name]; {
		case given.text() == "":
		case admitsAnyone:
			warnings = append(warnings, given.noEffect("the broker is started without a list of users, so it checks no login; "+
				"give it one with --config or --arg"))
		case all(inURL):
			warnings = append(warnings, given.noEffect("the broker's URL has its own, which is used instead"))
		}
	}
	if hint := topic.Mistake(s.Username, topic.Literal); hint != "" {
		warnings = append(warnings, keys["username"].mistake(hint))
	}
	for _, b := range s.Brokers {
		u := urlOf(b)
		if _, has := u.User.Password(); has && u.User.Username() == "" && s.Username == "" && protocol == spec.MQTT311 {
			warnings = append(warnings, warningf(spec.NoEffect, "The password in the URL of %s has no effect: %s.", b.Label, needsUser))
		}
		// Neither part is shown, as it may hold a secret.
		if strings.HasPrefix(u.Scheme, "mqtt") && strings.Trim(u.Path, "/") != "" {
			warnings = append(warnings, warningf(spec.NoEffect, "The path in the URL of %s has no effect; to put a level before every topic, set topic-prefix.", b.Label))
		}
		if u.RawQuery != "" && !strings.HasPrefix(u.Scheme, "ws") {
			warnings = append(warnings, warningf(spec.NoEffect, "The query in the URL of %s has no effect; the clients' options are keys of the scenario.", b.Label))
		}
	}
	return warnings
}

// url is empty for a broker that mqlab starts.
func urlOf(b spec.Broker) *url.URL {
	if u, err := url.Parse(b.Target); err == nil && isRemote(b) {
		return u
	}
	return &url.URL{}
}
