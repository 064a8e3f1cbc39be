package mqttclient

import (
	"context"
	"crypto/rand"
	"errors"
	"io"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// unknownVersion is a protocol level that no broker has. A broker must answer it and close [MQTT-3.1.2-2].
const unknownVersion mqtt.Version = 0x7f

// Probe connects and disconnects as a temporary client, in the way that config.Probe says.
func Probe(ctx context.Context, config driver.Config) error {
	dialer := driver.NewDialer(config.Endpoint)
	id, login := config.ProbeIdentity()
	var err error
	switch {
	case config.Probe == driver.ProbeWithoutLogin:
		return probeWithoutLogin(ctx, dialer, spareID(id), login)
	case config.Probe == driver.ProbeTwoSpareIDs:
		return probeTwoIDs(ctx, dialer, &config, id, login)
	case config.Probe == driver.ProbeAsClient && id != "":
		err = connectBriefly(ctx, dialer, baseConnect(&config, id, login), login, nil)
	default:
		err = connectBriefly(ctx, dialer, baseConnect(&config, spareID(id), login), login, nil)
	}
	if err != nil {
		return dialer.Diagnose(ctx, err)
	}
	return nil
}

// spareID returns an id that no client has, and that passes a broker's rule on prefixes if the client's id does.
func spareID(id string) string {
	if id == "" {
		return "mqlabprobe" + rand.Text()[:12]
	}
	return id + "probe" + rand.Text()[:6]
}

func probeTwoIDs(ctx context.Context, dialer *driver.Dialer, config *driver.Config, id string, login spec.Login) error {
	first, err := openBrief(ctx, dialer, baseConnect(config, spareID(id), login), login)
	if err != nil {
		return err
	}
	defer first.close()
	if err := connectBriefly(ctx, dialer, baseConnect(config, spareID(id), login), login, nil); err != nil {
		return errors.Join(err, first.disconnect(nil))
	}
	if _, err := first.stream.Write(mqtt.AppendEmpty(nil, mqtt.PINGREQ)); err != nil {
		return err
	}
	var answer [2]byte
	if _, err := io.ReadFull(first.stream, answer[:]); err != nil {
		return err
	}
	if mqtt.Type(answer[0]>>4) != mqtt.PINGRESP {
		return errors.New("a second connection with the same login has ended the first")
	}
	return first.disconnect(nil)
}

// probeWithoutLogin fails only if the broker cannot be reached, or neither answers nor closes before ctx ends.
func probeWithoutLogin(ctx context.Context, dialer *driver.Dialer, id string, login spec.Login) error {
	c, err := dialBrief(ctx, dialer, login)
	if err != nil {
		return err
	}
	defer c.close()
	if _, err := c.stream.Write((&mqtt.Connect{Version: unknownVersion, CleanStart: true, ClientID: id}).Append(nil)); err == nil {
		_, _ = c.stream.Read(make([]byte, 16)) // an answer and the end of the stream both come from the broker's own code
	}
	if ctx.Err() != nil {
		return dialer.ExplainHandshake(ctx, ctx.Err())
	}
	return nil
}
