package main

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/internal/testenv"
	"mqlab/internal/wire/mqtt"
	"mqlab/record"
)

const jsonPayload = `{"dev":"{client-id}","temp":{random 15..30},"id":"{stamp}"}`

// mosquittoAddress returns the arguments that connect Mosquitto's clients to a broker, at QoS 1.
func mosquittoAddress(t *testing.T, broker string) []string {
	t.Helper()
	u, err := url.Parse(broker)
	if err != nil {
		t.Fatal(err)
	}
	return []string{"-h", u.Hostname(), "-p", u.Port(), "-q", "1"}
}

// watchPayloads subscribes to all of a broker's topics with mosquitto_sub. The function that it returns waits for n payloads of one line.
func watchPayloads(t *testing.T, broker string) func(n int) []string {
	t.Helper()
	// A retained message shows when a client has subscribed.
	address := mosquittoAddress(t, broker)
	if out, err := exec.Command(testenv.Program(t, "mosquitto_pub"), append(address, "-t", "ready", "-m", "ready", "-r")...).CombinedOutput(); err != nil {
		t.Fatalf("mosquitto_pub: %v\n%s", err, out)
	}
	out := &startProgram(t, testenv.Program(t, "mosquitto_sub"), nil, append(address, "-t", "#")...).stdout
	await := func(n int) []string {
		testenv.Eventually(t, fmt.Sprint("mosquitto_sub has ", n, " messages"), func() bool { return strings.Count(out.String(), "\n") > n })
		return strings.Split(strings.TrimSuffix(out.String(), "\n"), "\n")[1:]
	}
	await(0)
	return await
}

// savePayloadInput saves a file for a scenario to name, and returns its path.
func savePayloadInput(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTemplatesAreValidJSONOnTheWire(t *testing.T) {
	t.Parallel()
	type device struct {
		Dev, User, Site, Serial string
		Floor                   float64
	}
	devices := []device{{"d-1", "ann", `Hall "B"\north`, "00000", 1.5}, {"d-2", "bob", `Zürich","admin":"{seq}`, "00001", -2}}
	identities := savePayloadInput(t, "devices.csv", "client-id,username,Site Name,floor\n"+
		`d-1,ann,"Hall ""B""\north",1.5`+"\n"+`d-2,bob,"Zürich"",""admin"":""{seq}",-2`+"\n")
	payload := savePayloadInput(t, "reading.json", "\ufeff"+`{"dev":"{client-id}","user":"{username}","site":"{site name}","floor":{floor},"serial":"{i:05}",`+
		`"number":{i+1},"n":{seq},"at":{time},"temp":{random 15..30},"id":"{stamp}"}`+"\r\n")
	scenario := scenarioFile(t, fmt.Sprintf("qos: 1\nrate: 40\ngroups:\n- {role: subscriber, count: 1, topics: 't/+'}\n"+
		"- {role: publisher, count: 2, topics: 't/{i}', identities: %q, payload-file: %q}\n", identities, payload))
	eachDriver(t, func(t *testing.T, driver string) {
		broker := testenv.StartMosquitto(t, testenv.MosquittoOptions{}).Plain
		seen, began := watchPayloads(t, broker), time.Now()
		s := runBrief(t, scenario, "--broker", broker, "--driver", driver)
		s.exact(40, 40)
		if s.has(map[string]float64{"foreign": 0}); s.mean("latency_p50_ms") <= 0 || len(s.warningsOf("untimed")) > 0 {
			t.Errorf("the messages were not timed: %s", s.Warnings)
		}
		next, stamps, temperatures := make([]int, len(devices)), map[string]bool{}, map[int]bool{}
		for _, line := range seen(40) {
			var m struct {
				device
				Number, N, Temp int
				At              int64
				ID              string
			}
			decoder := json.NewDecoder(strings.NewReader(line))
			decoder.DisallowUnknownFields()
			err := decoder.Decode(&m)
			i := slices.Index(devices, m.device)
			if err != nil || !json.Valid([]byte(line)) || i < 0 || m.Number != i+1 || m.N != next[i] || m.Temp < 15 || m.Temp > 30 ||
				m.At < began.UnixMilli() || m.At > time.Now().UnixMilli() {
				t.Fatalf("mosquitto_sub got %s: %v", line, err)
			}
			next[i], stamps[m.ID], temperatures[m.Temp] = next[i]+1, true, true
		}
		if !slices.Equal(next, []int{20, 20}) || len(stamps) != 40 || len(temperatures) < 8 {
			t.Errorf("the devices sent %v messages, with %d stamps and %d temperatures", next, len(stamps), len(temperatures))
		}
	})
}

func TestATemplateWithoutAStampIsCountedAndTextStaysLiteral(t *testing.T) {
	t.Parallel()
	broker := testenv.StartMosquitto(t, testenv.MosquittoOptions{}).Plain
	seen := watchPayloads(t, broker)
	s := runBrief(t, scenarioFile(t, `
qos: 1
rate: 4
topics: t
groups:
  - {role: subscriber, count: 1}
  - {role: publisher, count: 2, payload: '[{i},{seq}]'}
  - {role: publisher, count: 1, text: '[{i},{seq}]'}
`), "--broker", broker)
	s.exact(6, 6)
	s.warnsWith("untimed", "{stamp}")
	if got := strings.Join(slices.Sorted(slices.Values(seen(6))), " "); got != "[0,0] [0,1] [1,0] [1,1] [{i},{seq}] [{i},{seq}]" {
		t.Errorf("mosquitto_sub got %s", got)
	}
}

// rewritingBroker returns the URL of a broker that passes each delivery through a rule. The rule drops it by returning false.
func rewritingBroker(t *testing.T, rule func(n int, m *mqtt.Publish) bool) string {
	t.Helper()
	return faultyBroker(t, deliveries(func(n int, packet []byte) []byte {
		if m := parsePublish(t, packet); rule(n, &m) {
			return m.Append(nil, mqtt.V311)
		}
		return nil
	}))
}

// enrich decodes a message, changes a value, and encodes it as a string in an envelope. It leaves what is not JSON alone.
func enrich(_ int, m *mqtt.Publish) bool {
	var fields map[string]json.RawMessage
	if json.Unmarshal(m.Payload, &fields) == nil {
		fields["temp"] = json.RawMessage("68.5")
		inner, _ := json.MarshalIndent(fields, "", " ")
		m.Payload, _ = json.Marshal(map[string]string{"area": "zone 1", "body": string(inner), "topic": string(m.Topic)})
	}
	return true
}

func TestLossIsExactBehindARuleThatRewrites(t *testing.T) {
	t.Parallel()
	eachDriver(t, func(t *testing.T, driver string) {
		broker := rewritingBroker(t, func(n int, m *mqtt.Publish) bool {
			m.Topic = append([]byte("out/"), m.Topic...)
			return enrich(n, m) && n%10 != 0
		})
		s := runBrief(t, "bench-100", "--broker", broker, "--driver", driver, "--clients", "12", "--drain", "1s", "--payload", jsonPayload, "--tolerate-rewrites")
		if s.has(map[string]float64{"published": 30, "delivered": 27, "lost": 3, "duplicated": 0, "foreign": 0}); s.mean("latency_p50_ms") <= 0 {
			t.Error("the messages were not timed")
		}
	})
}

func TestARewrittenMessageIsNoDeliveryUnlessTolerated(t *testing.T) {
	t.Parallel()
	for cause, payload := range map[record.Cause]string{record.Rewritten: jsonPayload, record.PayloadContent: `{"dev":"{client-id}","temp":{random 15..30}}`} {
		t.Run(string(cause), func(t *testing.T) {
			t.Parallel()
			s := runBrief(t, "bench-100", "--broker", rewritingBroker(t, enrich), "--clients", "2", "--drain", "1s", "--payload", payload)
			s.has(map[string]float64{"published": 5, "delivered": 0, "lost": 5, "foreign": 5})
			s.warnsWithCause("loss_cause", cause)
		})
	}
}

// republish does what a rule engine does, with Mosquitto's own clients: it publishes the messages of one topic on another, in an envelope.
func republish(t *testing.T, broker, from, to string) {
	t.Helper()
	address := mosquittoAddress(t, broker)
	sub := exec.CommandContext(t.Context(), testenv.Program(t, "mosquitto_sub"), append(address, "-t", from, "-t", "ready", "-F", "%j")...)
	pub := exec.CommandContext(t.Context(), testenv.Program(t, "mosquitto_pub"), append(address, "-t", to, "-l")...)
	var err error
	if pub.Stdin, err = sub.StdoutPipe(); err != nil {
		t.Fatal(err)
	}
	for _, cmd := range []*exec.Cmd{sub, pub} {
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = cmd.Wait() })
	}
}

func TestExpectTopicsFollowsMessagesToAnotherTopic(t *testing.T) {
	t.Parallel()
	broker := testenv.StartMosquitto(t, testenv.MosquittoOptions{}).Plain
	seen := watchPayloads(t, broker)
	republish(t, broker, "plant/+", "cloud")
	seen(1) // the rule has passed on the retained message
	s := runBrief(t, scenarioFile(t, `
qos: 1
random-prefix: false
groups:
  - {role: subscriber, count: 1, topics: cloud, expect-topics: plant/+}
  - {role: publisher, count: 2, topics: 'plant/{i}'}
`), "--broker", broker, "--payload", jsonPayload)
	s.exact(10, 10)
	if wrapped := strings.Count(strings.Join(seen(21), "\n"), `"payload":"{\"dev\":`); wrapped != 10 {
		t.Errorf("%d messages were in an envelope, want 10: %q", wrapped, seen(21))
	}
}

func TestATemplateIsCountedAndTimedInAMQP(t *testing.T) {
	t.Parallel()
	eachAMQPDriver(t, func(t *testing.T, driver string) {
		// The queues of a fanout exchange each get every message.
		s := runBrief(t, scenarioFile(t, "protocol: amqp\nexchange: fanout\nconfirm: true\nclients: 4\nrate: 40\n"), "--broker", "process", "--driver", driver, "--payload", jsonPayload)
		if s.exact(40, 80); s.mean("latency_p50_ms") <= 0 {
			t.Error("the messages were not timed")
		}
	})
}
