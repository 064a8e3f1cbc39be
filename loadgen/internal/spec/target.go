package spec

import (
	"net/url"

	"mqlab/record"
)

// Target is one --broker, parsed.
type Target struct {
	// Label is safe as a folder name, and differs from the other targets' labels even where case is ignored.
	Label string
	Kind  Kind
	// Text is the target as the user wrote it, and Argument is the part that follows the kind's name. Both may contain a password.
	Text, Argument string
	// URL is nil for a broker that mqlab starts.
	URL *url.URL
}

// Secure reports whether the target is a URL with TLS.
func (t Target) Secure() bool { return t.Kind.TLS }

// Kind describes one form of target. Package target has the table of kinds, and package config validates by their properties.
type Kind struct {
	// Name is the whole target, such as "nats", or its prefix, such as "exec:" or "mqtt://". It is empty for the default target.
	Name     string
	Argument Argument
	Runs     record.Kind
	Config   ConfigUse
	// Bundled means mqlab's own broker. Anonymous means that the broker, as mqlab configures it, accepts any MQTT login.
	Bundled, Anonymous bool
	// SlowStart means that the broker may take many seconds to become ready.
	SlowStart                             bool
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

// Nodes returns how many servers the target has.
func (t Target) Nodes() int { return 1 }
