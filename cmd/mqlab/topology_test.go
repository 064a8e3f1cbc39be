package main

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

// amqpBroker is a running broker that many tests share. Each uses names of its own.
type amqpBroker struct {
	t      *testing.T
	addr   string
	driver string // for the runs on it
}

// pikaPrelude gives a script a channel, ch, and two functions: whether a queue or an exchange exists, and a queue's length.
const pikaPrelude = `
import pika, sys
connection = pika.BlockingConnection(pika.URLParameters("amqp://guest:guest@" + sys.argv[1]))
ch = connection.channel()
ch.confirm_delivery()
def exists(kind, name):
    try:
        getattr(connection.channel(), kind + "_declare")(name, passive=True)
        return True
    except pika.exceptions.ChannelClosedByBroker as refusal:
        assert refusal.reply_code == 404, refusal
        return False
def length(queue):
    return ch.queue_declare(queue, passive=True).method.message_count
`

// pika runs a script with an independent client, and requires its output.
func (b amqpBroker) pika(script, want string) {
	b.t.Helper()
	const python = "/usr/bin/python3" // the one that sees Debian's packages
	out, err := exec.CommandContext(b.t.Context(), testenv.Program(b.t, python), "-c", pikaPrelude+script+"\nconnection.close()", b.addr).CombinedOutput()
	if strings.Contains(string(out), "No module named 'pika'") {
		testenv.Missing(b.t, "python3-pika")
	}
	if got := strings.TrimSpace(string(out)); err != nil || got != want {
		b.t.Fatalf("%s\ngot  %s (%v)\nwant %s", script, got, err, want)
	}
}

// start begins a brief run whose names have no random prefix. By default each publisher sends 50 messages.
func (b amqpBroker) start(scenario string, flags ...string) *invocation {
	b.t.Helper()
	if !strings.Contains(scenario, "rate:") && strings.Contains(scenario, "role: publisher") {
		scenario += "\nrate: 100"
	}
	return startBrief(b.t, scenarioFile(b.t, "protocol: amqp\nrandom-prefix: false\n"+scenario), append([]string{"--broker", "amqp://" + b.addr, "--driver", b.driver}, flags...)...)
}

// run requires that the run succeeds, and that its clean-up does.
func (b amqpBroker) run(scenario string, flags ...string) summary {
	b.t.Helper()
	in := b.start(scenario, flags...).exits(0)
	if strings.Contains(in.stderr.String(), "may be left on the broker") {
		b.t.Errorf("the clean-up failed:\n%s", &in.stderr)
	}
	return in.summary("out")
}

func (s summary) lacksWarnings(codes ...string) {
	s.t.Helper()
	for _, code := range codes {
		if got := s.warningsOf(code); got != nil {
			s.t.Errorf("%s: %v", code, got)
		}
	}
}

func TestTopologyOnTheBundledBroker(t *testing.T) {
	t.Parallel()
	eachAMQPDriver(t, func(t *testing.T, driver string) {
		addr := testenv.FreeAddr(t)
		testenv.Serve(t, exec.Command(program, "broker", "--mqtt", "", "--amqp", addr), addr)
		runOnAMQPBroker(t, addr, driver, topologyTests)
	})
}

func runOnAMQPBroker(t *testing.T, addr, driver string, tests map[string]func(amqpBroker)) {
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(amqpBroker{t, addr, driver})
		})
	}
}

// topologyTests also run against RabbitMQ, with the build tag "peers".
var topologyTests = map[string]func(amqpBroker){
	"existing queue": existingQueue, "held messages": heldMessages, "existing exchange": existingExchange, "auto-delete": autoDelete,
	"created and removed": createdAndRemoved, "another run": anotherRun, "misspelt names": misspeltNames,
	"properties": messageProperties, "refusals": countedNacks,
	"two-way and idle": twoWayAndIdle, "backlog": amqpBacklog, "other consumers": otherConsumers,
}

func existingQueue(b amqpBroker) {
	b.pika(`ch.queue_declare("orders", durable=True, arguments={"x-max-length": 1000})
for i in range(20): ch.basic_publish("", "orders", b"order")`, "")
	const consumers = "groups:\n- {role: subscriber, count: 2, queue: orders, topics: new, ack-every: 1}\n"
	// The random prefix keeps a run away from the queue.
	b.run(consumers, "--random-prefix=true").warnsWith("probable_mistake", `has a queue "orders"`)
	b.pika(`print(length("orders"))`, "20")

	s := b.run(consumers + "- {role: publisher, count: 1, topics: new}\nqueue-arg: x-max-length=1")
	s.exact(50, 50)
	s.has(map[string]float64{"foreign": 20})
	s.warnsWith("queue_not_empty", `"orders"`)
	s.warnsWith("no_effect", "already exists")
	s.lacksWarnings("other_consumers", "existing_limits", "foreign_messages")

	b.run("exchange: default\ngroups: [{role: publisher, count: 1, topics: orders, queue: orders, confirm: true}]").lacksWarnings("no_queue")
	b.pika(`print(ch.queue_declare("orders", durable=True, arguments={"x-max-length": 1000}).method.message_count)`, "50")
	b.run("exchange: default\ngroups: [{role: publisher, count: 1, topics: orders, queue: orders, confirm: true}]").warnsWith("queue_not_empty", "length limit")

	// One consumer that takes 5 ms for each message drains at under 200 a second, in whichever phase that falls.
	s = b.run("groups: [{role: subscriber, count: 1, queue: orders, ack-every: 1, prefetch: 1, consume-delay: 5ms}]", "--duration", "4s")
	s.has(map[string]float64{"foreign": 100, "delivered": 0, "backlog": 100})
	if _, has := s.Metrics["received_per_s"]; has || s.mean("backlog_drained_per_s") > 210 || s.mean("backlog_drained_per_s") < 25 {
		b.t.Errorf("the rates are %+v and %+v", s.Metrics["received_per_s"], s.Metrics["backlog_drained_per_s"])
	}
	b.pika(`print(length("orders"))`, "0")
}

// An earlier run has left messages with the same routing key and bytes, and they take longer than the drain to consume.
func heldMessages(b amqpBroker) {
	b.pika(`ch.queue_declare("held", durable=True)`, "")
	const publisher = "exchange: default\ngroups:\n- {role: publisher, count: 1, topics: held, text: same, confirm: true}\n"
	b.run(publisher, "--rate", "600")
	s := b.run(publisher+"- {role: subscriber, count: 1, queue: held, ack-every: 1, prefetch: 5, consume-delay: 8ms}", "--rate", "20", "--drain", "1s")
	s.exact(10, 10)
	s.has(map[string]float64{"foreign": 300})
}

func existingExchange(b amqpBroker) {
	b.pika(`ch.exchange_declare("shop", "topic", durable=True)
ch.queue_declare("audit", durable=True)
ch.queue_bind("audit", "shop", "order.*")`, "")
	const shop = "exchange: topic\nexchange-name: shop\ngroups:\n- {role: publisher, count: 1, topics: [order.paid, other]}\n"
	b.run(shop).warnsWith("no_queue", "25 of 50 published messages reached no queue")
	s := b.run(shop + "- {role: subscriber, count: 1, queue: shop-ours, topics: other}")
	s.exact(50, 25)
	s.lacksWarnings("no_queue", "exchange_type")
	b.pika(`print(length("audit"), exists("queue", "shop-ours"))`, "50 False")

	// Both exist, so the key "other" is not bound, during the run or after it.
	s = b.run(shop+"- {role: subscriber, count: 1, queue: audit, topics: [order.*, other]}", "--drain", "1s")
	s.has(map[string]float64{"delivered": 25, "lost": 25, "foreign": 50})
	s.warnsWith("existing_bindings", `"audit"`)
	b.pika(`for key in "other", "order.new": ch.basic_publish("shop", key, b"")
print(length("audit"))`, "1")

	b.run(shop+"- {role: subscriber, count: 1, topics: other}", "--exchange", "direct").warnsWith("exchange_type", "has the type topic")
}

func autoDelete(b amqpBroker) {
	b.pika(`ch.queue_declare("fragile", durable=True, auto_delete=True)
ch.exchange_declare("fragile", "fanout", auto_delete=True)`, "")
	b.start("groups: [{role: subscriber, count: 1, queue: fragile}]").exits(3, `the queue "fragile" is auto-delete`)
	b.start("exchange-name: fragile\nclients: 2").exits(3, `the exchange "fragile" is auto-delete`)
	b.pika(`print(exists("queue", "fragile"), exists("exchange", "fragile"))`, "True True")
}

// leftOf is a script that prints which exist of an exchange and a queue of the same name.
func leftOf(name string) string {
	return fmt.Sprintf(`print(exists("exchange", %q), exists("queue", %[1]q))`, name)
}

func createdAndRemoved(b amqpBroker) {
	s := b.run("exchange-name: made\nqueue: made\ntopics: k\nclients: 8\nrate: 100\nwaves: 2", "--repeat", "2")
	s.exact(400, 400)
	s.lacksWarnings("probable_mistake")
	b.pika(leftOf("made"), "False False")
}

// anotherRun has producers and consumers in separate commands. Only the one that created the queue deletes it.
func anotherRun(b amqpBroker) {
	const names = "exchange-name: jobs\nqueue: jobs\ntopics: k\n"
	in := b.start(names+"queue-arg: [x-max-length=7, x-expires=1h]\ngroups: [{role: publisher, count: 2}]", "--duration", "1m")
	b.pika(`while not exists("queue", "jobs") or length("jobs") < 7: connection.sleep(0.05)`, "")
	b.run(names + "groups: [{role: subscriber, count: 1}]")
	// The broker accepts this only if the queue has the same arguments, with the same types.
	b.pika(leftOf("jobs")+"\n"+`ch.queue_declare("jobs", durable=True, arguments={"x-max-length": 7, "x-expires": 3600000})`, "True True")
	if err := in.cmd.Process.Signal(os.Interrupt); err != nil {
		b.t.Fatal(err)
	}
	in.exits(130)
	b.pika(leftOf("jobs"), "False False")
}

func misspeltNames(b amqpBroker) {
	b.run("groups: [{role: subscriber, count: 1, queue: ordrs}]").warnsWith("probable_mistake", `The queue "ordrs" did not exist`)
	b.run("exchange-name: shpo\ngroups: [{role: publisher, count: 1}]").warnsWith("probable_mistake", `The exchange "shpo" did not exist`)
}

func messageProperties(b amqpBroker) {
	b.pika(`ch.queue_declare("described", durable=True)`, "")
	b.run(`exchange: default
persistent: true
client-id: dev{i}
payload: '{"dev":"{client-id}","n":{seq},"id":"{stamp}"}'
property: [content-type=application/json, content-encoding=utf-8, type=t, app-id=a, message-id=m, correlation-id=c, reply-to=r,
  'user-id={username}', priority=3, expiration=1h, timestamp=now, header.s=eu, header.n=-2, header.b=true, 'header.q="2"']
groups: [{role: publisher, count: 1, topics: described, confirm: true}]`)
	b.pika(`import json, time
all = [ch.basic_get("described", True) for i in range(50)]
numbers = [json.loads(body)["n"] for _, _, body in all]
_, p, body = all[-1]
print(numbers == list(range(numbers[0], numbers[0] + 50)), json.loads(body)["dev"], abs(p.timestamp - time.time()) < 600, sorted(p.headers.items()))
print(p.content_type, p.content_encoding, p.type, p.app_id, p.message_id, p.correlation_id, p.reply_to, p.user_id, p.priority, p.expiration, p.delivery_mode)`,
		"True dev0 True [('b', True), ('n', -2), ('q', '2'), ('s', 'eu')]\napplication/json utf-8 t a m c r guest 3 3600000 2")
}

func countedNacks(b amqpBroker) {
	const full = "confirm: true\nqueue-arg: [x-max-length=20, x-overflow=reject-publish]\ngroups:\n- {role: publisher, count: 1, topics: k%s}\n"
	alone := fmt.Sprintf(full, ", queue: full")
	b.start(alone).exits(3, "basic.nack", "--tolerate-refusals")
	s := b.run(alone, "--tolerate-refusals")
	s.has(map[string]float64{"published": 50, "refused": 30, "disconnects": 0})
	s.warnsWith("refusal_cause", "basic.nack")
	s.lacksWarnings("no_queue")
	if s.mean("ack_p50_ms") <= 0 {
		b.t.Error("confirms took no time")
	}
	// A refused message is not owed to the consumer.
	s = b.run(fmt.Sprintf(full, "")+"- {role: subscriber, count: 1, topics: k, ack-every: 1, prefetch: 1, consume-delay: 20ms}", "--tolerate-refusals", "--rate", "400")
	if s.exact(200, 200-s.mean("refused")); s.mean("refused") == 0 {
		b.t.Error("the slow consumer's queue refused nothing")
	}
}

func twoWayAndIdle(b amqpBroker) {
	in := b.start(`payload: '{"id":"{stamp}"}'
confirm: true
groups:
- {name: devices, role: publisher, count: 3, topics: 'up.{i}', subscribe: down, ack-every: 1}
- {name: service, role: publisher, count: 1, topics: down, subscribe: 'up.{0..2}', queue: service}
- {role: idle, count: 2}`).exits(0)
	s := in.summary("out")
	s.exact(200, 300)
	s.has(map[string]float64{"foreign": 0})
	s.lacksWarnings("no_queue", "untimed")
	if got := in.result("out").Repetitions[0].Counts.Connects; got != 6 {
		b.t.Errorf("%d connections, want one for each of 6 clients", got)
	}
	b.pika(`print(exists("queue", "service"))`, "False")
}

func amqpBacklog(b amqpBroker) {
	for _, variant := range [][]string{{"--ack-every", "0"}, {"--ack-every", "10"}, {"--queue-arg", "x-queue-type=quorum"}} {
		s := b.run("rate: 500\nconfirm: true\ntopics: k\ngroups:\n- {role: publisher, count: 2}\n- {role: subscriber, count: 2, queue: backlog, offline: 200ms..1s}",
			slices.Concat(variant, []string{"--duration", "1200ms", "--random-prefix=true"})...)
		s.exact(1200, 1200)
		s.lacksWarnings("excused")
		if backlog := s.mean("backlog"); backlog < 200 || backlog >= 1200 || s.mean("backlog_drained_per_s") <= 0 {
			b.t.Errorf("%v: a backlog of %v drained at %v a second, want about 800", variant, backlog, s.mean("backlog_drained_per_s"))
		}
	}
}

func otherConsumers(b amqpBroker) {
	b.pika(`ch.queue_declare("busy", durable=True)`, "")
	const consumer = "exchange: default\ngroups:\n- {role: subscriber, count: 1, queue: busy}\n"
	b.start(consumer, "--duration", "1m")
	b.pika(`while ch.queue_declare("busy", passive=True).method.consumer_count == 0: connection.sleep(0.05)`, "")
	s := b.run(consumer+"- {role: publisher, count: 1, topics: busy}", "--drain", "1s")
	s.has(map[string]float64{"delivered": 25, "lost": 25})
	s.warnsWith("other_consumers", `"busy"`)
}
