package mqttclient

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// CloseGracePeriod is how long a client waits after DISCONNECT for the broker to close, before it closes its own half. It waits
// because the side that closes first keeps the port in TIME_WAIT. The wait is limited because a broker need not close at all.
const CloseGracePeriod = 500 * time.Millisecond

// maxCleanUpConnections keeps the clean-up from putting a load on the broker.
const maxCleanUpConnections = 16

// CleanUp ends the clients' persistent sessions and clears their retained messages, each under its own client's identity.
// None of it counts as traffic.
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
			if err := connectBriefly(ctx, dialer, baseConnect(&config, c.ID, c.Login()), c.Login(), retained); err != nil {
				return fmt.Errorf("remove what client %s left on the broker: %w", c.ID, err)
			}
			return nil
		})
	}
	return group.Wait()
}

// connectBriefly connects with a clean session, clears the retained messages of the topics, and disconnects.
func connectBriefly(ctx context.Context, dialer *driver.Dialer, connect mqtt.Connect, login spec.Login, retained []string) error {
	c, err := openBrief(ctx, dialer, connect, login)
	if err != nil {
		return err
	}
	defer c.close()
	var out []byte
	for _, topic := range retained {
		out = (&mqtt.Publish{Topic: []byte(topic), Retain: true}).Append(out, connect.Version)
	}
	if err = c.disconnect(out); err == nil && retained != nil {
		err = ctx.Err()
	}
	if err != nil {
		return dialer.ExplainHandshake(ctx, err)
	}
	return nil
}
