package mqttclient

import (
	"fmt"
	"slices"

	"mqlab/internal/wire/mqtt"
	"mqlab/loadgen/internal/driver"
)

// maxFilters is the most that go in one SUBSCRIBE. Hosted brokers such as AWS IoT take no more.
const maxFilters = 8

// Subscribe subscribes to a client's filters, unless its session has them. It calls request for each SUBSCRIBE,
// one after the other, and returns an error unless each filter was granted at the QoS that the client asked for.
func Subscribe(c *driver.Client, s *Session, request func(filters []string) (*mqtt.Suback, error)) error {
	if s.hasSubscriptions() {
		return nil
	}
	for filters := range slices.Chunk(c.Topics, maxFilters) {
		ack, err := request(filters)
		if err == nil {
			err = checkSuback(filters, c.Group.QoS, ack)
		}
		if err != nil {
			return err
		}
	}
	s.markSubscribed()
	return nil
}

func checkSuback(filters []string, qos byte, ack *mqtt.Suback) error {
	if len(ack.Reasons) != len(filters) {
		detail := fmt.Sprintf("SUBACK has %d answers for %d filters", len(ack.Reasons), len(filters))
		return Breach(&mqtt.Error{Reason: mqtt.ProtocolError, Detail: detail})
	}
	for i, r := range ack.Reasons {
		switch {
		case r == mqtt.UnspecifiedError && len(ack.Properties) == 0: // all that MQTT 3.1.1 can say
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
