package plan

import (
	"math"
	"slices"
	"strings"

	"mqlab/loadgen/internal/spec"
)

// router finds the streams that a filter matches. It shares no code with the bundled broker,
// so that a bug in that broker's matching shows as loss.
type router struct {
	plan *Plan
	// byFilter begins as the streams of each topic, and gains each wildcard filter that is asked for.
	byFilter map[string][]uint32
	root     *level // built for the first filter with a wildcard
	// separator and single, the one-level wildcard, are empty where there are no wildcards.
	separator, single string
	everything        []uint32
}

// level is a node in the tree of topics.
type level struct {
	below   map[string]*level
	streams []uint32
}

func newRouter(p *Plan) *router {
	r := &router{plan: p, byFilter: make(map[string][]uint32, len(p.Streams))}
	amqp := p.Load.Protocol == spec.AMQP
	for id, stream := range p.Streams {
		r.byFilter[stream.Topic] = append(r.byFilter[stream.Topic], uint32(id))
		if amqp && p.Load.Exchange == "fanout" {
			r.everything = append(r.everything, uint32(id))
		}
	}
	if !amqp {
		r.separator, r.single = "/", "+"
	} else if p.Load.Exchange == "topic" {
		r.separator, r.single = ".", "*"
	}
	return r
}

// streamsOf returns the streams that any of the filters match and, if some overlap, how many match each.
func (r *router) streamsOf(filters []string) (streams []uint32, copies []uint16) {
	if r.everything != nil {
		return r.everything, nil
	}
	if len(filters) == 1 {
		return r.match(filters[0]), nil
	}
	var all []uint32
	for _, filter := range filters {
		all = append(all, r.match(filter)...)
	}
	slices.Sort(all)
	for i, id := range all {
		if i == 0 || id != all[i-1] {
			streams, copies = append(streams, id), append(copies, 1)
		} else if last := &copies[len(copies)-1]; *last < math.MaxUint16 {
			*last++
		}
	}
	if len(streams) == len(all) {
		copies = nil
	}
	return streams, copies
}

func (r *router) match(filter string) []uint32 {
	if streams, known := r.byFilter[filter]; known || r.separator == "" || !strings.ContainsAny(filter, r.single+"#") {
		return streams
	}
	if r.root == nil {
		r.buildTree()
	}
	streams := r.collect(nil, r.root, strings.Split(filter, r.separator))
	slices.Sort(streams)
	streams = slices.Compact(streams)
	r.byFilter[filter] = streams
	return streams
}

func (r *router) buildTree() {
	r.root = &level{}
	for id, stream := range r.plan.Streams {
		at := r.root
		for name := range strings.SplitSeq(stream.Topic, r.separator) {
			if at.below == nil {
				at.below = map[string]*level{}
			}
			if at.below[name] == nil {
				at.below[name] = &level{}
			}
			at = at.below[name]
		}
		at.streams = append(at.streams, uint32(id))
	}
}

// collect appends the streams at or below a level that match the rest of a filter.
// In both protocols # stands for any number of levels, including zero.
func (r *router) collect(found []uint32, at *level, filter []string) []uint32 {
	if len(filter) == 0 {
		return append(found, at.streams...)
	}
	rest := filter[1:]
	switch filter[0] {
	case "#":
		found, rest = r.collect(found, at, rest), filter
	case r.single:
	default:
		if next := at.below[filter[0]]; next != nil {
			found = r.collect(found, next, rest)
		}
		return found
	}
	for name, next := range at.below {
		// [MQTT-4.7.2-1] A filter that begins with a wildcard matches no topic that begins with $.
		if at != r.root || r.separator != "/" || !strings.HasPrefix(name, "$") {
			found = r.collect(found, next, rest)
		}
	}
	return found
}
