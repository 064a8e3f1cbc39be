package config

import (
	"os"
	"strings"

	"mqlab/loadgen/internal/spec"
)

// readPayload sets a group's Payload from its payload-file, if it has one.
func (r *resolved) readPayload(keys settings, g *spec.Group) (err error) {
	if keys.has("payload-file") {
		g.Payload, err = r.inputs.payloads.get(keys.text("payload-file"), func(path string) (string, error) {
			data, err := os.ReadFile(path)
			return string(data), err
		})
	}
	return err
}

// payloadFields are the fields that only a payload has. No column of an identities file can take their place.
var payloadFields = []string{"stamp", "seq", "time"}

// resolvePayload checks the Payload of a group that has its identities, and sets its MinSize, MaxSize and TextStamp.
func (r *resolved) resolvePayload(group int) error {
	if g := &r.load.Groups[group]; g.Payload != "" {
		g.MinSize, g.MaxSize, g.TextStamp = len(g.Payload), len(g.Payload), strings.Contains(g.Payload, "{stamp}")
	}
	return nil
}
