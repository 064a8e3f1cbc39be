package config

import (
	"errors"
	"fmt"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
)

// targets lists each form of target, by how it begins, with the protocol that it is limited to.
var targets = map[string]key.Only{
	"": 0, "container": 0, "process": 0, "exec:": 0, "image:": 0, "git:": 0,
	"mosquitto": key.MQTT, "nats": key.MQTT, "mqtt://": key.MQTT, "mqtts://": key.MQTT, "ws://": key.MQTT, "wss://": key.MQTT,
	"rabbitmq": key.AMQP, "amqp://": key.AMQP, "amqps://": key.AMQP,
}

const targetForms = "container, process, mosquitto, nats, rabbitmq, exec:COMMAND, image:NAME, git:REV, or a URL that begins with mqtt://, mqtts://, ws://, wss://, amqp:// or amqps://"

var targetForm = regexp.MustCompile(`^[A-Za-z]+:(//)?`)

// form cuts a target into how it begins and the rest.
func formOf(b spec.Broker) (form, rest string) {
	if form = targetForm.FindString(b.Target); form == "" {
		return b.Target, ""
	}
	return form, b.Target[len(form):]
}

func protocolOf(b spec.Broker) key.Only {
	form, _ := formOf(b)
	return targets[form]
}

func isRemote(b spec.Broker) bool {
	form, _ := formOf(b)
	return strings.HasSuffix(form, "//")
}

func isBundled(b spec.Broker) bool {
	form, _ := formOf(b)
	return form == "" || form == "container" || form == "process" || form == "git:"
}

// cutLabel splits [LABEL=]TARGET. An = that follows a colon is the target's own.
func cutLabel(text string) (b spec.Broker, labelled bool) {
	if label, target, ok := strings.Cut(text, "="); ok && !strings.Contains(label, ":") {
		return spec.Broker{Label: label, Target: target}, true
	}
	return spec.Broker{Target: text}, false
}

func readBrokers(s setting) ([]spec.Broker, error) {
	texts := s.texts()
	if len(texts) == 0 {
		texts = []string{""}
	}
	if len(texts) > maxBrokers {
		return nil, s.errorf("%d brokers are over the limit of %d", len(texts), maxBrokers)
	}
	brokers, taken := make([]spec.Broker, len(texts)), reportNames()
	for i, text := range texts {
		b, labelled := cutLabel(text)
		if err := checkBroker(b); err != nil {
			return nil, s.errorf("%w", err)
		}
		if labelled {
			if err := key.CheckName(b.Label); err != nil {
				return nil, s.errorf("the label %w", err)
			}
			if !taken.claim(b.Label) {
				return nil, s.errorf("the label %q is taken, by another broker or by a file of the report", b.Label)
			}
		}
		if isRemote(b) {
			b.URL = urlOf(b)
		}
		brokers[i] = b
	}
	for i, b := range brokers {
		if b.Label == "" {
			brokers[i].Label = taken.distinct(defaultLabel(b))
		}
	}
	return brokers, nil
}

const maxBrokers = 100

// check never quotes more of a target than its first word: a mistyped URL may hold a password anywhere.
func checkBroker(b spec.Broker) error {
	form, rest := formOf(b)
	if _, ok := targets[form]; !ok {
		if strings.ContainsAny(b.Target, ":@") && !isRemote(b) {
			return errors.New("this is not a target; write " + targetForms)
		}
		advice := key.Suggest(form, []string{"container", "process", "mosquitto", "nats", "rabbitmq"})
		if advice == "" {
			advice = "; write " + targetForms
		}
		return fmt.Errorf("%.40q is not a target%s", form, advice)
	}
	if form != b.Target && strings.TrimSpace(rest) == "" || form == b.Target && strings.ContainsRune(form, ':') {
		return fmt.Errorf("nothing follows %s", form)
	}
	if !isRemote(b) {
		return nil
	}
	u, err := url.Parse(b.Target)
	if err != nil || u.Hostname() == "" || strings.Count(u.Host, ":") > 1 && u.Host[0] != '[' ||
		strings.Contains(u.Path+u.Fragment, "@") || u.User == nil && strings.Contains(u.RawQuery, "@") {
		return fmt.Errorf("the URL is not of the form %sUSER:PASSWORD@HOST:PORT; put an IPv6 address in brackets, and %%-escape any / ? # or %% in a password", form)
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
		return errors.New("the URL's port is not between 1 and 65535")
	}
	return nil
}

func defaultLabel(b spec.Broker) string {
	switch form, rest := formOf(b); {
	case form == "":
		return "mqlab"
	case isRemote(b):
		u, _ := url.Parse(b.Target)
		return u.Host
	case form == "exec:":
		words := strings.Fields(rest)
		program := max(slices.IndexFunc(words, func(word string) bool { return !strings.Contains(word, "=") }), 0)
		name, _, _ := strings.Cut(words[program], "=")
		return path.Base(strings.ReplaceAll(strings.Trim(name, `"'`), `\`, "/"))
	case form == "image:":
		name, _, _ := strings.Cut(rest, "@")
		return path.Base(name)
	case form == "git:":
		return "git-" + rest
	default:
		return form
	}
}
