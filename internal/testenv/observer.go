package testenv

import (
	"encoding/hex"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Observer is a mosquitto_sub, which shows what a broker delivers without any of mqlab's code.
type Observer struct {
	t                            testing.TB
	brokerURL, idPrefix, logPath string
}

// Observed is a message that an Observer has received.
type Observed struct{ Topic, Payload string }

// markerTopic is where an Observer publishes to itself, to learn that it has subscribed or has received all earlier messages.
const markerTopic = "observer/marker"

// MosquittoClient returns the command for mosquitto_pub or mosquitto_sub, for the broker at a URL with or without a login.
func MosquittoClient(t testing.TB, program, brokerURL string, args ...string) *exec.Cmd {
	t.Helper()
	u, err := url.Parse(brokerURL)
	if err != nil {
		t.Fatal(err)
	}
	if password, ok := u.User.Password(); ok {
		args = slices.Concat([]string{"-u", u.User.Username(), "-P", password}, args)
	}
	return exec.Command(Program(t, program), slices.Concat([]string{"-h", u.Hostname(), "-p", u.Port()}, args)...)
}

// Observe subscribes to a filter until the test ends. Its client ids begin with idPrefix.
func Observe(t testing.TB, brokerURL, filter, idPrefix string) *Observer {
	t.Helper()
	o := &Observer{t: t, brokerURL: brokerURL, idPrefix: idPrefix, logPath: filepath.Join(t.TempDir(), "messages")}
	args := []string{"-I", idPrefix + "observer", "-q", "1", "-F", `%t\t%x`, "-t", filter}
	if filter != "#" {
		args = append(args, "-t", markerTopic)
	}
	startLogged(t, MosquittoClient(t, "mosquitto_sub", brokerURL, args...), o.logPath)
	o.Messages()
	return o
}

// Messages returns the messages that the broker has had for the observer so far.
func (o *Observer) Messages() []Observed {
	o.t.Helper()
	_, before := o.read()
	var messages []Observed
	Eventually(o.t, "mosquitto_sub receives a marker", func() bool {
		var markers int
		if messages, markers = o.read(); markers > before {
			return true
		}
		mark := MosquittoClient(o.t, "mosquitto_pub", o.brokerURL, "-I", o.idPrefix+"marker", "-q", "1", "-t", markerTopic, "-m", "marker")
		if out, err := mark.CombinedOutput(); err != nil {
			o.t.Fatalf("mosquitto_pub: %v\n%s", err, out)
		}
		return false
	})
	return messages
}

// Topics returns how many messages there have been on each topic.
func (o *Observer) Topics() map[string]int {
	o.t.Helper()
	counts := map[string]int{}
	for _, m := range o.Messages() {
		counts[m.Topic]++
	}
	return counts
}

func (o *Observer) read() (messages []Observed, markers int) {
	log, err := os.ReadFile(o.logPath)
	if err != nil {
		o.t.Fatal(err)
	}
	for line := range strings.Lines(string(log)) {
		topic, digits, _ := strings.Cut(line, "\t")
		payload, err := hex.DecodeString(strings.TrimSpace(digits))
		switch {
		case !strings.HasSuffix(line, "\n"): // it is still being written
		case err != nil:
			o.t.Fatalf("mosquitto_sub has written %q", line)
		case topic == markerTopic:
			markers++
		default:
			messages = append(messages, Observed{topic, string(payload)})
		}
	}
	return messages, markers
}
