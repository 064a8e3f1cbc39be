package mqttclient

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/driver/session"
)

const (
	// maxFilters is the most filters in one SUBSCRIBE. Hosted brokers such as AWS IoT accept no more.
	maxFilters = 8
	// maxPendingSubscribes is the most SUBSCRIBE packets that a client has in flight. Pipelining them saves round trips.
	maxPendingSubscribes = 128
)

// A Request sends one SUBSCRIBE and waits for its answer. It is called from several goroutines, each time with another packet identifier.
type Request func(ctx context.Context, id uint16, filters []string) (*mqtt.Suback, error)

// Subscribe subscribes to a client's filters, unless its session has them.
// It returns an error unless each filter was granted at the QoS that the client asked for.
func Subscribe(ctx context.Context, c *driver.Client, s *session.Session, request Request) error {
	if s.HasSubscriptions() {
		return nil
	}
	var err error
	if n := len(c.Filters()); n > 0 && n <= maxFilters { // most clients need no goroutine, which would add to the memory of each
		err = subscribeTo(ctx, c, request, 1, c.Filters())
	} else {
		err = subscribeInChunks(ctx, c, request)
	}
	if err == nil {
		s.MarkSubscribed()
	}
	return err
}

func subscribeInChunks(ctx context.Context, c *driver.Client, request Request) error {
	requests, ctx := errgroup.WithContext(ctx)
	requests.SetLimit(maxPendingSubscribes)
	for i, filters := range slices.Collect(slices.Chunk(c.Filters(), maxFilters)) {
		requests.Go(func() error { return subscribeTo(ctx, c, request, uint16(i+1), filters) })
	}
	return requests.Wait()
}

func subscribeTo(ctx context.Context, c *driver.Client, request Request, id uint16, filters []string) error {
	if ctx.Err() != nil {
		return SubackTimeoutError(ctx)
	}
	ack, err := request(ctx, id, filters)
	if err != nil {
		return err
	}
	if c.OnSuback != nil {
		c.OnSuback()
	}
	return checkSuback(filters, c.Group.QoS, ack)
}

// SubackTimeoutError returns the error for a SUBSCRIBE that had no answer when ctx ended.
func SubackTimeoutError(ctx context.Context) error {
	return fmt.Errorf("the broker did not answer SUBSCRIBE (%w)", context.Cause(ctx))
}

func checkSuback(filters []string, qos byte, ack *mqtt.Suback) error {
	if len(ack.Reasons) != len(filters) {
		detail := fmt.Sprintf("SUBACK has %d answers for %d filters", len(ack.Reasons), len(filters))
		return ProtocolViolation(&mqtt.Error{Reason: mqtt.ProtocolError, Detail: detail})
	}
	for i, r := range ack.Reasons {
		switch {
		case r == mqtt.UnspecifiedError && len(ack.Properties) == 0: // the only failure code in MQTT 3.1.1
			return fmt.Errorf("%w the filter %q; check the broker's access rules", driver.ErrRefused, filters[i])
		case r.Failed():
			return refusal(fmt.Sprintf("the filter %q", filters[i]), r, ack.Properties)
		case byte(r) < qos:
			return fmt.Errorf("%w QoS %d for the filter %q and granted %d; run with --qos %d, or raise the broker's limit",
				driver.ErrRefused, qos, filters[i], byte(r), byte(r))
		}
	}
	return nil
}
