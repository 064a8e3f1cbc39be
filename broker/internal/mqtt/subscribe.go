package mqtt

import wire "mqlab/internal/wire/mqtt"

// Subscribing and unsubscribing are charged in units of about the time that it takes to walk one node of the retained tree.
const (
	filterCost = 8
	// filterBudget is what a client may spend in one turn of its loop, which takes a few milliseconds.
	filterBudget = 16 << 10
	// filtersPerStep is how many filters of one packet are always handled together, so that a usual reply precedes all its messages.
	filtersPerStep = 256
)

// A filterRequest is a SUBSCRIBE or an UNSUBSCRIBE, which may take several turns of the loop.
type filterRequest struct {
	subscriptions []wire.Subscription
	ids           string
	filters       []string // of an UNSUBSCRIBE
	reply         wire.Suback
	done          int
}

// changeSubscriptions handles a SUBSCRIBE or an UNSUBSCRIBE. If it returns errBlocked, it goes on when the packet is offered again.
func (c *client) changeSubscriptions(packet wire.Packet, budget *int) error {
	var r filterRequest
	if p := c.publisher; p != nil && p.unfinished != nil {
		r, p.unfinished = *p.unfinished, nil
	} else if err := c.parseFilterRequest(&r, packet); err != nil {
		return err
	}
	for ; r.done < len(r.reply.Reasons); r.done++ {
		if r.done%filtersPerStep == 0 {
			if err := c.waitForTurn(*budget); err != nil {
				c.ensurePublisher().unfinished = new(r)
				return err
			}
		}
		*budget -= filterCost
		reason := &r.reply.Reasons[r.done]
		if r.filters != nil {
			*reason = c.removeSubscription(r.filters[r.done])
		} else if *reason = c.addSubscription(r.subscriptions[r.done], r.ids, budget); reason.Failed() && c.version == wire.V31 {
			return &refusal{*reason, "MQTT 3.1 has no way to refuse the subscription to " + r.subscriptions[r.done].Filter, nil}
		}
	}
	c.session.awaitIfStored(c.conn)
	// This precedes the retained messages, which stay queued until the input has been handled.
	c.conn.Commit(r.reply.Append(c.conn.Reserve(8+len(r.reply.Reasons)), c.version))
	return nil
}

// waitForTurn blocks the client and returns errBlocked if the disk is behind or its budget is spent.
func (c *client) waitForTurn(budget int) error {
	switch {
	case c.session.stored != nil && c.waitsForDisk():
		c.blocked = true
		return errBlocked
	case budget <= 0:
		return c.yield()
	}
	return nil
}

func (c *client) parseFilterRequest(r *filterRequest, packet wire.Packet) error {
	if packet.Type() == wire.UNSUBSCRIBE {
		var request wire.Unsubscribe
		if err := request.Parse(packet, c.version); err != nil {
			return err
		}
		r.filters, r.reply = request.Filters, wire.Suback{Type: wire.UNSUBACK, ID: request.ID, Reasons: make([]wire.Reason, len(request.Filters))}
		return c.checkFits(&r.reply)
	}
	var request wire.Subscribe
	if err := request.Parse(packet, c.version); err != nil {
		return err
	}
	for _, sub := range request.Subscriptions {
		if group, _, _ := wire.SplitShared(sub.Filter); group != "" && sub.NoLocal {
			return violation("a shared subscription asks for No Local") // [MQTT5-3.8.3-4]
		}
	}
	if id, ok := request.Properties.Uint(wire.SubscriptionID); ok {
		r.ids = string(wire.Properties(nil).AppendUint(wire.SubscriptionID, id))
	}
	r.subscriptions, r.reply = request.Subscriptions, wire.Suback{Type: wire.SUBACK, ID: request.ID, Reasons: make([]wire.Reason, len(request.Subscriptions))}
	return c.checkFits(&r.reply)
}

func (c *client) addSubscription(sub wire.Subscription, ids string, budget *int) wire.Reason {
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
	case session.owedTooMuch():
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
	session.saveSubscription(sub.Filter, &e)
	wanted := sub.RetainHandling == wire.SendRetained || sub.RetainHandling == wire.SendRetainedIfNew && isNew
	if wanted && group == "" && s.retained.root.ordered != nil {
		*budget -= session.queueRetained(filter, ids, sub.QoS)
	}
	return wire.Reason(sub.QoS)
}

// owedTooMuch reports whether the client has requested retained messages repeatedly without reading them.
func (s *session) owedTooMuch() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	config := &s.server.config
	return s.outbox != nil && (len(s.outbox.scans) >= maxScans || s.outbox.bytes-config.MaxRetainedBytes > max(config.MaxOfflineBytes, config.MaxPendingBytes))
}

func (c *client) removeSubscription(filter string) wire.Reason {
	c.session.deleteSubscription(filter)
	if !c.server.router.unsubscribe(filter, c.session) {
		return wire.NoSubscriptionExisted
	}
	return wire.Success
}

// checkFits refuses a request whose reply would exceed the client's maximum packet size [MQTT5-3.1.2-24].
func (c *client) checkFits(suback *wire.Suback) error {
	if limit := c.session.outbound.maxPacket; limit < wire.MaxPacketSize && len(suback.Append(nil, c.version)) > int(limit) {
		return &refusal{wire.PacketTooLarge, "its maximum packet size is too small for the " + suback.Type.String(), nil}
	}
	return nil
}
