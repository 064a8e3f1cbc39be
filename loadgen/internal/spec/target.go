package spec

import (
	"cmp"
	"net"
	"net/url"
	"strings"

	"mqlab/internal/brokername"
	"mqlab/internal/lazy"
	"mqlab/record"
)

// Target is one --broker, parsed.
type Target struct {
	// Label is safe as a folder name, and differs from the other targets' labels even where case is ignored.
	Label string
	// Shown is set where people read another name than the label, as they do for the bundled broker. Read it through Name.
	Shown string
	Kind  Kind
	// Text is the target as the user wrote it, and Argument is the part that follows the kind's name. Both may contain a password.
	Text, Argument string
	// URL is that of the first node, and OtherURLs are those of the rest. URL is nil for a broker that mqlab starts.
	URL       *url.URL
	OtherURLs []*url.URL
	// ClusterSize, if above 1, is how many nodes mqlab starts.
	ClusterSize int
	// Options is nil unless the broker has options of its own. It then has the defaults too. Read it through Setup.For.
	Options *Setup
}

// Name returns what messages call the broker. Folders, records and live metrics use its Label.
func (t Target) Name() string { return cmp.Or(t.Shown, t.Label) }

// Recorded returns the target as records name it, for a broker that ran as that kind. The bundled broker is recorded by how it ran, so
// that the records of mqlab, mqlab=process and the default target are alike. The result may contain a password.
func (t Target) Recorded(ran record.Kind) string {
	if t.Text == "" || t.Text == brokername.Bundled {
		return string(ran)
	}
	return t.Text
}

// URLs returns the URL of each node. There are none for a broker that mqlab starts.
func (t Target) URLs() []*url.URL {
	if t.URL == nil {
		return nil
	}
	return append([]*url.URL{t.URL}, t.OtherURLs...)
}

// Nodes returns how many servers the target has.
func (t Target) Nodes() int { return max(1+len(t.OtherURLs), t.ClusterSize) }

var nextNode = lazy.Regexp(`,\s*((?:mqtts?|amqps?|wss?|tcp|ssl|tls)://)`)

// SplitNodes cuts a list of URLs at each comma that a broker's scheme follows. A password cannot have that sequence, since its slashes
// must be escaped. A query can, so after a ? only a WebSocket URL begins a node, and only if the query itself has no URL so far.
func SplitNodes(text string) (urls []string) {
	start := 0
	for _, match := range nextNode().FindAllStringSubmatchIndex(text, -1) {
		query := strings.IndexByte(text[start:match[0]], '?')
		if query < 0 || strings.HasPrefix(text[match[2]:], "ws") && !strings.Contains(text[start+query:match[0]], "://") {
			urls, start = append(urls, text[start:match[0]]), match[2]
		}
	}
	return append(urls, text[start:])
}

// Kind describes one form of target. Package target has the table of kinds, and package config validates by their properties.
type Kind struct {
	// Name is the whole target, such as "nats", or its prefix, such as "exec:" or "mqtt://". It is empty for the default target.
	Name       string
	Argument   Argument
	Runs       record.Kind
	Config     ConfigUse
	Durability Durability
	// Bundled means mqlab's own broker. Anonymous means that the broker, as mqlab configures it, accepts any MQTT login.
	Bundled, Anonymous bool
	// SlowStart means that the broker may take many seconds to become ready.
	SlowStart bool
	// PrefersAMQP means that the broker speaks both protocols, and that a scenario which could be for either is for AMQP.
	PrefersAMQP bool
	// Clusters means that mqlab can start several nodes that form one broker.
	Clusters                              bool
	MQTTOnly, AMQPOnly, TLS, NotOnWindows bool
}

// Argument says what follows the name of a kind that mqlab starts, in the word that help text has for it. It is empty if nothing does.
type Argument string

// The arguments.
const (
	ShellCommand Argument = "COMMAND"
	ImageName    Argument = "NAME"
	GitRevision  Argument = "REV"
)

// ConfigUse says how a kind uses the file that --config names.
type ConfigUse int

// The uses of a configuration file.
const (
	ConfigUnused      ConfigUse = iota
	ConfigByVariable            // the broker gets the file's path where the user wrote {config}
	ConfigInContainer           // the file is copied into the broker's container
	ConfigReplacesOwn           // the file replaces the configuration that mqlab has for the broker
)

// Durability says whether a kind, with the configuration that mqlab has for it, keeps messages on disk.
type Durability int

// The kinds of durability.
const (
	DurabilityUnknown Durability = iota // mqlab has no configuration that decides it
	DurableOnRequest                    // it does with the key durable
	AlwaysDurable                       // it does with or without that key
)

// IsLoopback reports whether a URL leads to the machine that dials it.
func IsLoopback(u *url.URL) bool {
	ip := net.ParseIP(u.Hostname())
	return ip.IsLoopback() || ip.IsUnspecified() || strings.EqualFold(u.Hostname(), "localhost")
}
