package ledger

import (
	"slices"
	"time"

	hdr "github.com/HdrHistogram/hdrhistogram-go"

	"mqlab/record"
)

// Durations gathers a histogram. The zero value is empty; it is not safe for concurrent use.
type Durations struct {
	// An HDR histogram cannot hold negative values, so their magnitudes go into a second one.
	positive, negative *hdr.Histogram
	count, least, most int64
}

// The finest and the longest duration that get a bucket. A longer duration counts in the last bucket; the maximum stays exact.
const (
	finest  = 64 * time.Nanosecond
	longest = time.Hour
)

// Record adds one duration, in nanoseconds.
func (d *Durations) Record(ns int64) { d.recordMany(ns, 1) }

func (d *Durations) recordMany(ns, count int64) {
	if d.count == 0 {
		d.least, d.most = ns, ns
	}
	d.count, d.least, d.most = d.count+count, min(d.least, ns), max(d.most, ns)
	h := &d.positive
	if ns < 0 {
		h, ns = &d.negative, -ns
	}
	if *h == nil {
		*h = hdr.New(int64(finest), int64(longest), 3)
	}
	_ = (*h).RecordValues(min(ns, int64(longest)), count) // it fails only for a value that is out of range
}

// Histogram returns what was recorded, with each bucket at its middle.
func (d *Durations) Histogram() record.Histogram {
	if d.count == 0 {
		return record.Histogram{}
	}
	buckets := appendBuckets(nil, d.negative, -1)
	slices.Reverse(buckets)
	return record.Histogram{Buckets: appendBuckets(buckets, d.positive, 1), MinNs: d.least, MaxNs: d.most}
}

func appendBuckets(buckets [][2]int64, h *hdr.Histogram, sign int64) [][2]int64 {
	if h == nil {
		return buckets
	}
	for _, bar := range h.Distribution() {
		if bar.Count > 0 {
			buckets = append(buckets, [2]int64{sign * (bar.From + bar.To + 1) / 2, bar.Count})
		}
	}
	return buckets
}

func (d *Durations) reset() {
	if d.count == 0 {
		return
	}
	d.count, d.negative = 0, nil
	if d.positive != nil {
		d.positive.Reset()
	}
}
