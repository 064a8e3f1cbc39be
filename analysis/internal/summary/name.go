package summary

import "mqlab/internal/brokername"

// BrokerName returns the name that a person reads for the result's broker, on a page that also shows the others.
func (s *Summary) BrokerName(others ...*Summary) string {
	brokers := make([]brokername.Broker, len(others))
	for i, o := range others {
		brokers[i] = o.broker()
	}
	return brokername.Shown(s.broker(), brokers...)
}

func (s *Summary) broker() brokername.Broker {
	return brokername.Broker{Label: s.Broker.Label, Target: s.Broker.Target}
}
