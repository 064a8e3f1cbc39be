package target

import (
	"context"
	"fmt"
	"strings"
	"time"

	"mqlab/loadgen/internal/host/child"
	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/secret"
)

// kind is one form of --broker.
type kind struct {
	// name is the whole target, or with a colon the start of it.
	name  string
	place place
	// only is the one protocol that it speaks, if not both.
	only protocol
	// slow means that it may take many seconds to start.
	slow bool
	// config means that it can be given a configuration file.
	config bool
	// check and open are given what follows the name.
	check func(o Options, rest string) error
	open  func(ctx context.Context, o Options, rest string) (launcher, error)
}

type place int

const (
	inProcess place = iota
	inContainer
	elsewhere
)

type protocol string

const (
	mqtt protocol = "MQTT"
	amqp protocol = "AMQP"
)

var kinds = []kind{
	{name: "", place: inContainer, open: openDefault},
	{name: "container", place: inContainer, open: openContainer},
	{name: "process", open: openProcess},
	{name: "exec:", config: true, check: checkExec, open: openExec},
	{name: "image:", place: inContainer, slow: true, config: true, check: checkImage, open: openImage},
	{name: "git:", check: checkGit, open: openGit},
	{name: "mosquitto", only: mqtt, config: true, check: checkPeer, open: mosquitto.open},
	{name: "nats", only: mqtt, config: true, check: checkPeer, open: nats.open},
	{name: "rabbitmq", only: amqp, slow: true, config: true, check: checkRabbitMQ, open: rabbitmq.open},
	{name: "mqtt:", place: elsewhere, only: mqtt, check: checkURL, open: openURL},
	{name: "mqtts:", place: elsewhere, only: mqtt, check: checkURL, open: openURL},
	{name: "ws:", place: elsewhere, only: mqtt, check: checkURL, open: openURL},
	{name: "wss:", place: elsewhere, only: mqtt, check: checkURL, open: openURL},
	{name: "amqp:", place: elsewhere, only: amqp, check: checkURL, open: openURL},
	{name: "amqps:", place: elsewhere, only: amqp, check: checkURL, open: openURL},
}

func kindOf(target string) (k kind, rest string, err error) {
	for _, k := range kinds {
		n := len(k.name)
		if len(target) >= n && strings.EqualFold(target[:n], k.name) && (len(target) == n || strings.HasSuffix(k.name, ":")) {
			return k, target[n:], nil
		}
	}
	shown := secret.Redact(target)
	if at := strings.LastIndex(shown, "@"); at >= 0 && shown == target { // a URL that lacks its scheme
		shown = secret.Hidden + shown[at:]
	}
	return kind{}, "", fmt.Errorf("--broker: unknown target %q; use container, process, mosquitto, nats, rabbitmq, "+
		"exec:COMMAND, image:NAME, git:REV, or a URL with mqtt://, mqtts://, ws://, wss://, amqp:// or amqps://", shown)
}

// Open checks the options, clears away what killed runs left, and does the slow work of a target once.
func Open(ctx context.Context, o Options) (Target, error) {
	if err := Check(o); err != nil {
		return nil, err
	}
	if o.Notice == nil {
		o.Notice = func(string) {}
	}
	k, rest, _ := kindOf(o.Broker.Target)
	child.RemoveAbandoned()
	if k.place != inContainer { // those sweep as they connect
		sweepEngine(ctx)
	}
	if k.place == inContainer && o.Orchestrator != nil {
		k.open = openPlaced
	}
	hide := secretsOf(o)
	l, err := k.open(ctx, o, rest)
	if err != nil {
		return nil, hide.error(err)
	}
	return &opened{launcher: l, options: o, secrets: hide}, nil
}

// sweepEngine is brief, since a run that needs no engine should not wait for one.
func sweepEngine(ctx context.Context) {
	connecting, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if engine, err := docker.Connect(connecting); err == nil {
		engine.RemoveAbandoned(ctx)
		engine.Close()
	}
}

// openDefault falls back only for want of a usable Docker. A broker that fails in its container is a failure.
func openDefault(ctx context.Context, o Options, _ string) (launcher, error) {
	l, err := openContainer(ctx, o, "")
	if err == nil || ctx.Err() != nil {
		return l, err
	}
	o.Notice("The broker runs as a child process, not in a container: " + strings.Join(strings.Fields(err.Error()), " ") + ".")
	return openProcess(ctx, o, "")
}

// StartTimeout is how long a broker may take to become ready.
func StartTimeout(o Options) time.Duration {
	if k, _, _ := kindOf(o.Broker.Target); k.slow {
		return time.Minute
	}
	return 10 * time.Second
}

// Local reports whether the broker runs on this machine and can be held to Cores.
func Local(o Options) bool {
	k, _, err := kindOf(o.Broker.Target)
	return err == nil && o.Setup.Engine != "swarm" && (k.place == inProcess || k.place == inContainer && docker.MayBeLocal())
}
