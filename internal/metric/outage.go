package metric

import "mqlab/record"

func publishing(s record.Sample) bool { return s.Phase == record.Warmup || s.Phase == record.Publish }

// AllDropped returns the time of the first sample from which no client was ever connected again, if that was during publishing.
func AllDropped(samples []record.Sample) (atS float64, ok bool) {
	i := len(samples) - 1
	for i > 0 && samples[i].Connected == 0 {
		i--
	}
	if i < 0 || i+1 == len(samples) || samples[i].Connected == 0 || !publishing(samples[i+1]) {
		return 0, false
	}
	return samples[i+1].AtS, true
}

// DeliveriesStopped returns the time of the sample after which nothing more was delivered, if publishing continued after it.
func DeliveriesStopped(samples []record.Sample) (atS float64, ok bool) {
	i := len(samples) - 1
	for i > 0 && samples[i-1].Delivered == samples[i].Delivered {
		i--
	}
	if i <= 0 || i+1 == len(samples) || !publishing(samples[i+1]) {
		return 0, false
	}
	return samples[i].AtS, true
}
