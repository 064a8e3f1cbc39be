package main

import (
	"fmt"
	"strconv"

	"mqlab/internal/metric"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/driver/drivers"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
)

// keyMeanings describes every key of key.All.
func keyMeanings() map[string]keyMeaning {
	targets := target.Forms(func(spec.Kind) bool { return true })
	clusters := target.Forms(func(k spec.Kind) bool { return k.Clusters })
	pahoLimits := fmt.Sprintf("%s clients or %s messages", metric.Number(drivers.MaxPahoClients), metric.Number(drivers.MaxPahoPerSecond))
	return map[string]keyMeaning{
		"repeat":    {"", "The number of repetitions."},
		"threshold": {"", "A limit that a [metric](metrics.md) must keep, such as `latency_p99_ms<50`. One that fails gives exit code 1."},
		"out":       {"`results/NAME/TIME`", "The result folder."},
		"case":      {"all", "Runs only the case of this name, or only the load whose folder has this name."},
		"name": {"the file's name; a group's role, in the plural", "At the top level, it names the scenario in the report and in the result folder. In a group, it names the group, for `GROUP.KEY` in a sweep or a case. " +
			"In a case, it names the case, and is required."},
		"description": {"", "A line for the report."},
		"seed":        {"", "Fixes every random choice, except the random prefix of the topics."},
		"metrics":     {"", "An address at which to serve live Prometheus metrics."},
		"broker": {"the bundled broker", "The brokers to measure, each as a [target](targets.md): " + targets + ". URLs that are joined by commas are the [nodes](targets.md#several-nodes) of one broker. In" +
			" a file, an entry may be [a map](#a-brokers-entry) with [that broker's own options](targets.md#options-for-one-broker)."},
		"broker-option": {"", "Sets an option of one broker, as in `mosquitto.config=a.conf`. The key is any that may stand in a broker's entry, apart from `label` and `target`. The" +
			" label may also be the name that the report shows, such as `mqlab` for the target `process`."},
		"pid":       {"", "The process whose CPU and memory to sample, for a broker at a URL. Give one for each node, and `none` for a node that cannot be sampled."},
		"container": {"", "The container whose CPU and memory to sample, for a broker at a URL. Give one for each node, and `none` for a node that cannot be sampled."},
		"clients": {"besides the groups with a `count`", "The total number of clients. Groups with a `count` keep it, and the others share the rest. If all groups have a count, or the total is too small for " +
			"the counts, the counts are scaled."},
		"publishers":  {"", "The total number of publishers. The subscribers stay as they were, or take the rest if `clients` is given beside it."},
		"subscribers": {"", "The total number of subscribers. The publishers stay as they were, or take the rest if `clients` is given beside it."},
		"protocol":    {"", "What the clients speak. An AMQP URL or the driver `amqp091` implies `amqp`. So does the target `rabbitmq`, unless the scenario [needs MQTT](targets.md#rabbitmq-over-mqtt)."},
		"driver": {"", "The code that the clients use. The default becomes `native` above " + pahoLimits + " a second, and at rate `max`. For AMQP the default is `amqp091`, and `native` " +
			"[speaks it too](amqp.md#the-drivers)."},
		"role":  {"", "What the group's clients do. Every group needs one. An `idle` client only holds a connection."},
		"count": {"", "A fixed number of clients for the group."},
		"share": {"an equal part of what is left", "The group's percentage of the clients that no `count` has taken."},
		"node":  {"each node in turn", "The node of the broker that the group connects to. Nodes are numbered from 1."},
		"duration": {"", "The length of the publishing phase. Where all publishers have `messages`, the default is as long as those take; if only some of them are at rate " +
			"`max`, the duration must be given. The default also grows to cover `offline` and [faults](scenarios.md#faults)."},
		"baseline":        {"", "The time without clients, before they connect."},
		"warmup":          {"", "The time of publishing before the measured phase."},
		"drain":           {"", "How long to wait without progress, after publishing, before a message counts as lost."},
		"cooldown":        {"", "The time without clients, after they have left."},
		"waves":           {"", "How many times the clients come and go on one broker."},
		"sample-interval": {"", "The time between samples."},
		"rate": {"", "The messages a second from each publisher. A ramp is written `10..100`, and steps of equal length `10 then 50 then 100`. The rate `max` is a closed " +
			"loop, in which a publisher sends whenever its `window` has room."},
		"arrivals":          {"", "How the messages are spaced. With `poisson`, the same number of messages is spaced at random."},
		"messages":          {"no limit", "How many messages each publisher sends, at one fixed rate or at `max`. It cannot be used with `warmup`, nor at a fixed rate with `away` or `offline`."},
		"qos":               {"", "The MQTT quality of service."},
		"retain":            {"", "Publishes retained messages."},
		"window":            {"", "The most unacknowledged messages that each publisher may have. At rate `max`, it is the most undelivered ones."},
		"transient":         {"", "Each publisher connects during the publishing phase, sends its `messages` and leaves."},
		"tolerate-refusals": {"", "Counts the messages that the broker [refuses](fleets.md#the-publishers-view), and goes on. A threshold on `refused` implies it."},
		"size":              {"", "The bytes in each payload, or a range such as `16..1KiB`. Payloads below " + strconv.Itoa(spec.StampSize) + " bytes are counted but not timed, so a range cannot cross that size."},
		"text":              {"", "A fixed payload, in place of `size`. It takes no fields, and is counted but not timed."},
		"payload":           {"", "A [template](payloads.md) for the payload, such as JSON, in place of `size`. It is timed if it has `{stamp}`."},
		"payload-file":      {"", "A file that holds such a [template](payloads.md), in place of `size`."},
		"tolerate-rewrites": {"", "Recognises a message [by its stamp alone](payloads.md#rewritten-messages), where a bridge or a rule changes the rest."},
		"topics": {"", "The clients' topics, as [templates](scenarios.md#topic-templates). A publisher takes its topics in turn, and a subscriber's topics are filters. In " +
			"AMQP they are routing keys and binding keys."},
		"choose":    {"all", "Each client gets this many of its topics, which are chosen at random by `seed`."},
		"subscribe": {"", "Filters that each publisher [subscribes to](fleets.md#two-way-devices) on the same connection. The keys for subscribers then apply to the group too."},
		"expect-topics": {"the subscriber's own filters", "Filters for the topics under which a subscriber's messages were published, where a bridge or a rule [changes them](payloads.md#rewritten-messages). It" +
			" implies `tolerate-rewrites`."},
		"consume-delay":             {"", "The time that a subscriber takes over each message."},
		"topic-prefix":              {"", "Text that goes before every topic and queue."},
		"random-prefix":             {"", "Puts a random level after `topic-prefix` and before every topic and queue, which keeps runs apart. Turn it off where an ACL needs exact topics."},
		"connect-rate":              {"no limit", "The new connections a second, for each group."},
		"keep-alive":                {"", "The MQTT keep-alive or the AMQP heartbeat, in whole seconds."},
		"persistent":                {"", "In MQTT, the clients' sessions outlive their connections. In AMQP it is only for publishers, and makes their messages persistent."},
		"stay":                      {"never leave", "How long each client stays before it leaves. The clients then leave and return throughout publishing, at [staggered times](method.md#the-load-is-an-open-loop)."},
		"away":                      {"", "How long a client that has left after its `stay` is away before it returns."},
		"offline":                   {"never", "The whole group [leaves and returns](fleets.md#going-offline) at these times of publishing, such as `2s..5s`."},
		"leave":                     {"", "How a client leaves during publishing. With `abrupt`, it closes its socket and sends no DISCONNECT."},
		"will":                      {"", "The topic of each client's [last will](fleets.md#wills)."},
		"source-address":            {"", "Local addresses to connect from. Each has its own range of ports."},
		"tolerate-connect-failures": {"", "Counts the clients that cannot connect, and goes on. A threshold on `connect_failures` implies it."},
		"fault":                     {"", "What to [break on purpose](scenarios.md#faults), written `ACTION [node N | GROUP] at TIME [for TIME]`."},
		"reconnect":                 {"only with a `fault`", "Clients [come back](faults.md) after a lost connection."},
		"exchange":                  {"", "The type of the exchange."},
		"exchange-name":             {"a new exchange", "The name of the exchange. [One that exists](topology.md#existing-queues-and-exchanges) is used as it is."},
		"queue":                     {"one for each subscriber", "The name of the queue. Subscribers that have the same queue share it. For publishers it is [a queue without consumers](topology.md#a-queue-without-consumers)."},
		"queue-type":                {"", "The type of the queues. The type `quorum` needs a `queue`."},
		"queue-arg":                 {"", "[Arguments](topology.md#queue-arguments) of the queues that mqlab creates."},
		"confirm":                   {"", "Uses publisher confirms."},
		"ack-every":                 {"automatic", "The number of messages that a subscriber acknowledges at once. It can be at most `prefetch`."},
		"prefetch":                  {"no limit", "The most unacknowledged messages that each subscriber may have. It needs `ack-every`."},
		"property":                  {"", "[Message properties and headers](topology.md#message-properties)."},
		"config":                    {"", "A configuration file for a broker that mqlab starts. `PATH` is where it goes in a container."},
		"arg":                       {"", "Arguments for a broker that mqlab starts."},
		"env":                       {"", "Environment variables for a broker that mqlab starts. One without `=VALUE` passes on your own variable."},
		"port":                      {"", "The port on which a broker that mqlab starts listens."},
		"durable":                   {"", "Starts the broker with its configuration for [keeping messages on disk](targets.md#keeping-messages-on-disk)."},
		"nodes":                     {"", "Starts " + clusters + " as a [cluster](targets.md#clusters) of this many nodes."},
		"cpus":                      {"no cap", "A cap on the broker's CPU, in cores."},
		"memory":                    {"no cap", "A cap on the broker's memory."},
		"broker-cores":              {"half the cores", "The number of cores that are set aside for the broker."},
		"username":                  {"in a group, the scenario's", "The clients' user name, which may also be in the broker's URL. It is a template, so clients can have [logins and certificates of their own](identities.md)."},
		"password":                  {code("$" + config.PasswordVariable), "The clients' password, which may also be in the broker's URL."},
		"password-env":              {"in a group, the scenario's", "The environment variable that holds the password. It is a template, so each client can have its own."},
		"password-file":             {"in a group, the scenario's", "The file that holds the password. It is a template, so each client can have its own."},
		"client-id":                 {"random", "A [template](identities.md#from-templates) for each client's id, which is sent exactly as it comes out."},
		"identities":                {"", "A CSV file with [a row for each client](identities.md)."},
		"transport":                 {"", "How the clients reach [a broker that mqlab starts](targets.md#tls-and-websocket)."},
		"ca-file":                   {"", "The certificate of a private authority to trust, in PEM."},
		"cert-file":                 {"in a group, the scenario's", "The clients' certificate, in PEM. The file may hold its key too. It is a template, so each client can have its own."},
		"key-file":                  {"in a group, the scenario's", "The key of the clients' certificate, in PEM. It is a template, so each client can have its own."},
		"insecure":                  {"", "Does not verify the broker's certificate. The report says so."},
		"key-exchange":              {"the broker chooses", "The only [TLS key exchange](connecting.md#tls) that the clients offer."},
		"engine":                    {"", "Where the load comes from. With `swarm`, it comes from [workers](distributed.md)."},
		"workers":                   {"", "The number of workers that share the load, with the engine `swarm`."},
		"image":                     {"", "The workers' image, in a registry, with the engine `swarm`."},
	}
}
