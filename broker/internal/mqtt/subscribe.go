package mqtt

import wire "mqlab/internal/wire/mqtt"

func (c *client) subscribe(packet wire.Packet) error {
	var request wire.Subscribe
	if err := request.Parse(packet, c.version); err != nil {
		return err
	}
	var ids string
	if id, ok := request.Properties.Uint(wire.SubscriptionID); ok {
		ids = string(wire.Properties(nil).AppendUint(wire.SubscriptionID, id))
	}
	suback := wire.Suback{Type: wire.SUBACK, ID: request.ID, Reasons: make([]wire.Reason, len(request.Subscriptions))}
	if err := c.checkFits(&suback); err != nil {
		return err
	}
	for i, sub := range request.Subscriptions {
		if group, _, _ := wire.SplitShared(sub.Filter); group != "" && sub.NoLocal {
			return violation("a shared subscription asks for No Local") // [MQTT5-3.8.3-4]
		}
		suback.Reasons[i] = c.addSubscription(sub, ids)
		if suback.Reasons[i].Failed() && c.version == wire.V31 {
			return &refusal{suback.Reasons[i], "MQTT 3.1 has no way to refuse the subscription to " + sub.Filter, nil}
		}
	}
	c.sendSuback(&suback) // this precedes the retained messages, which stay queued until the input has been handled
	return nil
}

func (c *client) addSubscription(sub wire.Subscription, ids string) wire.Reason {
	s, session := c.server, c.session
	group, filter, ok := wire.SplitShared(sub.Filter)
	switch {
	case !ok:
		return wire.TopicFilterInvalid
	case s.tooDeep([]byte(filter)):
		s.count.topicsTooDeep.Add(1)
		return wire.TopicFilterInvalid
	case !session.access.MaySubscribe(filter):
		s.count.denied.Add(1)
		return wire.NotAuthorized
	case session.keptBytes()-s.config.MaxRetainedBytes > max(s.config.MaxOfflineBytes, s.config.MaxPendingBytes):
		// The client has requested the retained messages repeatedly without reading them.
		s.count.subscriptionsRefused.Add(1)
		return wire.QuotaExceeded
	}
	e := subscription{target: target{session: session, ids: ids, qos: sub.QoS, keepRetain: sub.RetainAsPublished}, noLocal: sub.NoLocal, restricted: session.access != nil}
	s.retained.mu.RLock()
	defer s.retained.mu.RUnlock()
	isNew, ok := s.router.subscribe(sub.Filter, e, s.config.MaxSubscriptions)
	if !ok {
		s.count.subscriptionsRefused.Add(1)
		return wire.QuotaExceeded
	}
	if group == "" && (sub.RetainHandling == wire.SendRetained || sub.RetainHandling == wire.SendRetainedIfNew && isNew) {
		s.retained.root.each(filter, func(m *message) { // [MQTT-3.3.1-6] [MQTT-3.3.1-8]
			if session.access.MayRead(m.Topic) {
				session.mu.Lock()
				session.enqueue(&m.publication, delivery{ids: ids, qos: min(m.QoS, sub.QoS), retain: true})
				session.mu.Unlock()
			}
		})
	}
	return wire.Reason(sub.QoS)
}

func (c *client) unsubscribe(packet wire.Packet) error {
	var request wire.Unsubscribe
	if err := request.Parse(packet, c.version); err != nil {
		return err
	}
	unsuback := wire.Suback{Type: wire.UNSUBACK, ID: request.ID, Reasons: make([]wire.Reason, len(request.Filters))}
	if err := c.checkFits(&unsuback); err != nil {
		return err
	}
	for i, filter := range request.Filters {
		if !c.server.router.unsubscribe(filter, c.session) {
			unsuback.Reasons[i] = wire.NoSubscriptionExisted
		}
	}
	c.sendSuback(&unsuback)
	return nil
}

// checkFits refuses a request whose reply would exceed the client's maximum packet size [MQTT5-3.1.2-24].
func (c *client) checkFits(suback *wire.Suback) error {
	if limit := c.session.outbound.maxPacket; limit < wire.MaxPacketSize && len(suback.Append(nil, c.version)) > int(limit) {
		return &refusal{wire.PacketTooLarge, "its maximum packet size is too small for the " + suback.Type.String(), nil}
	}
	return nil
}

func (c *client) sendSuback(suback *wire.Suback) {
	c.conn.Commit(suback.Append(c.conn.Reserve(8+len(suback.Reasons)), c.version))
}
