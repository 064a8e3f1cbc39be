package mqttclient

import (
	"bufio"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"time"

	"golang.org/x/sync/errgroup"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
)

// CloseGracePeriod is how long a client waits after DISCONNECT for the broker to close, before it closes its own half. It waits
// because the side that closes first keeps the port in TIME_WAIT. The wait is limited because a broker need not close at all.
const CloseGracePeriod = 500 * time.Millisecond

// maxCleanUpConnections keeps the clean-up from putting a load on the broker.
const maxCleanUpConnections = 16

// Probe connects and disconnects once, as a temporary client.
func Probe(ctx context.Context, config driver.Config) error {
	dialer := driver.NewDialer(config.Endpoint)
	stream, err := dialer.Dial(ctx)
	if err != nil {
		return dialer.Diagnose(ctx, err)
	}
	if err := connectBriefly(ctx, stream, baseConnect(&config, "mqlabprobe"+rand.Text()[:12]), nil); err != nil {
		return dialer.Diagnose(ctx, dialer.ExplainHandshake(ctx, err))
	}
	return nil
}

// CleanUp ends the clients' persistent sessions and clears their retained messages. None of it counts as traffic.
func CleanUp(ctx context.Context, config driver.Config, clients []*driver.Client) error {
	dialer := driver.NewDialer(config.Endpoint)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxCleanUpConnections)
	cleared := map[string]bool{}
	for _, c := range clients {
		var retained []string
		if c.Group.Retain {
			for _, topic := range c.Topics {
				if !cleared[topic] {
					cleared[topic], retained = true, append(retained, topic)
				}
			}
		}
		if !c.Group.Persistent && retained == nil {
			continue
		}
		group.Go(func() error {
			stream, err := dialer.Dial(ctx)
			if err == nil {
				if err = connectBriefly(ctx, stream, baseConnect(&config, c.ID), retained); err != nil {
					err = dialer.ExplainHandshake(ctx, err)
				}
			}
			if err != nil {
				return fmt.Errorf("remove what client %s left on the broker: %w", c.ID, err)
			}
			return nil
		})
	}
	return group.Wait()
}

// connectBriefly connects with a clean session, clears the retained messages of the topics, and disconnects. It closes the stream.
func connectBriefly(ctx context.Context, stream driver.Stream, connect mqtt.Connect, retained []string) error {
	defer stream.Close()
	defer context.AfterFunc(ctx, func() { stream.Close() })()
	connect.KeepAlive = 60 // some brokers refuse a keep-alive of 0
	if _, err := stream.Write(connect.Append(nil)); err != nil {
		return err
	}
	ack, err := PeekConnack(bufio.NewReader(stream), connect.Version)
	if err != nil {
		return err
	}
	if ack.Reason.Failed() {
		return refusal("the connection", ack.Reason, ack.Properties)
	}
	var out []byte
	for _, topic := range retained {
		out = (&mqtt.Publish{Topic: []byte(topic), Retain: true}).Append(out, connect.Version)
	}
	if _, err := stream.Write((&mqtt.Disconnect{}).Append(out, connect.Version)); err != nil {
		return err
	}
	defer time.AfterFunc(CloseGracePeriod, func() { _ = stream.CloseWrite() }).Stop()
	_, _ = io.Copy(io.Discard, stream) // after EOF or an error, the broker has finished with the client
	if retained != nil {
		return ctx.Err()
	}
	return nil
}
