package workload

import (
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mqlab/loadgen/internal/workload/document"
	"mqlab/loadgen/internal/workload/topic"
	"mqlab/record"
)

var passwordKeys = []string{"password", "password-env", "password-file"}

const needsUser = "MQTT 3.1.1 cannot send a password without a user; set username too, or protocol to mqtt-5"

// checkPassword refuses a password that MQTT 3.1.1 could not send. One that is merely in MQLAB_PASSWORD was not asked for.
func (s Setup) checkPassword(keys settings, plans []plan) error {
	// A broker that is told the password has its clients log in, under a user name of mqlab's if need be.
	told := func(text string) bool { return strings.Contains(text, "{password}") }
	hasUser := s.Username != "" || slices.ContainsFunc(s.Args, told) || slices.ContainsFunc(s.Env, told) ||
		slices.ContainsFunc(s.Brokers, func(b Broker) bool { return b.url().User.Username() != "" || told(b.Target) })
	if hasUser || !slices.ContainsFunc(plans, func(p plan) bool { return p.load.Protocol == MQTT311 }) {
		return nil
	}
	for _, name := range passwordKeys {
		if keys.has(name) && !told(s.configText()) {
			return keys[name].errorf("%s", needsUser)
		}
	}
	return nil
}

// configText returns the broker's configuration. The target reports a file that cannot be read.
func (s Setup) configText() string {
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
func (s Setup) warnings(keys settings, protocol Protocol) []record.Warning {
	var warnings []record.Warning
	all := func(test func(Broker) bool) bool {
		return !slices.ContainsFunc(s.Brokers, func(b Broker) bool { return !test(b) })
	}
	admitsAnyone := protocol != AMQP && len(s.Args) == 0 && s.Config == "" &&
		all(func(b Broker) bool { return b.bundled() || b.Target == "mosquitto" || b.Target == "nats" })
	for _, name := range append([]string{"username"}, passwordKeys...) {
		inURL := func(b Broker) bool {
			_, hasPassword := b.url().User.Password()
			return name == "username" && b.url().User.Username() != "" || name != "username" && hasPassword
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
		u := b.url()
		if _, has := u.User.Password(); has && u.User.Username() == "" && s.Username == "" && protocol == MQTT311 {
			warnings = append(warnings, warningf(NoEffect, "The password in the URL of %s has no effect: %s.", b.Label, needsUser))
		}
		// Neither part is shown, as it may hold a secret.
		if strings.HasPrefix(u.Scheme, "mqtt") && strings.Trim(u.Path, "/") != "" {
			warnings = append(warnings, warningf(NoEffect, "The path in the URL of %s has no effect; to put a level before every topic, set topic-prefix.", b.Label))
		}
		if u.RawQuery != "" && !strings.HasPrefix(u.Scheme, "ws") {
			warnings = append(warnings, warningf(NoEffect, "The query in the URL of %s has no effect; the clients' options are keys of the scenario.", b.Label))
		}
	}
	return warnings
}

// url is empty for a broker that mqlab starts.
func (b Broker) url() *url.URL {
	if u, err := url.Parse(b.Target); err == nil && b.remote() {
		return u
	}
	return &url.URL{}
}
