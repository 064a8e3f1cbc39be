// Package live serves a running experiment's latest sample as Prometheus metrics.
package live

import (
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"mqlab/record"
)

// Server holds the metrics. A nil one does nothing. Scraping it takes no sample, and so disturbs no broker.
type Server struct {
	listener net.Listener
	server   *http.Server

	mu       sync.Mutex
	finished int
	// subject is the running repetition's, and first and latest are its samples.
	subject       Subject
	first, latest *record.Sample
}

// Subject says which repetition runs.
type Subject struct {
	Scenario, Case, Broker string
	Round                  int
}

// Listen serves /metrics at an address until Close.
func Listen(address string) (*Server, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("--metrics: %w", err)
	}
	s := &Server{listener: listener}
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{s})
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	s.server = &http.Server{Handler: mux, ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second}
	go func() { _ = s.server.Serve(listener) }() // a failure of this server must not end the experiment
	return s, nil
}

// URL is where the metrics are.
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() + "/metrics" }

// Close stops serving.
func (s *Server) Close() error {
	defer s.listener.Close() // serving may not have begun
	return s.server.Close()
}

func (s *Server) update(change func()) {
	if s != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		change()
	}
}

// Begin starts the counters anew for a repetition.
func (s *Server) Begin(subject Subject) {
	s.update(func() { s.subject, s.first, s.latest = subject, nil, nil })
}

// Observe takes the repetition's next sample.
func (s *Server) Observe(sample record.Sample) {
	s.update(func() {
		if s.latest = &sample; s.first == nil {
			s.first = &sample
		}
	})
}

// Finish counts a repetition that has been saved.
func (s *Server) Finish() { s.update(func() { s.finished++ }) }

type collector struct{ *Server }

// Describe describes nothing: which metrics there are depends on what can be measured.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	c.mu.Lock()
	finished, subject, first, latest := c.finished, c.subject, c.first, c.latest
	c.mu.Unlock()

	var labels prometheus.Labels
	emit := func(kind prometheus.ValueType, name, help string, value float64, label ...string) {
		desc := prometheus.NewDesc("mqlab_run_"+name, help, label[:len(label)/2], labels)
		metric, err := prometheus.NewConstMetric(desc, kind, value, label[len(label)/2:]...)
		if err != nil {
			metric = prometheus.NewInvalidMetric(desc, err)
		}
		out <- metric
	}
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	emit(counter, "repetitions_total", "Repetitions finished and saved.", float64(finished))
	if latest == nil {
		return
	}
	labels = prometheus.Labels{"scenario": subject.Scenario, "case": subject.Case, "broker": subject.Broker}
	emit(gauge, "round", "Which of this load's repetitions runs, from 1.", float64(subject.Round))
	if latest.Phase != "" {
		emit(gauge, "phase", "The phase of the latest sample.", 1, "phase", string(latest.Phase))
	}
	emit(gauge, "connected_clients", "Clients that are connected.", float64(latest.Connected))
	emit(counter, "published_total", "Messages published in this repetition.", float64(latest.Published))
	emit(counter, "delivered_total", "Messages delivered in this repetition.", float64(latest.Delivered))
	emit(counter, "foreign_total", "Messages received in this repetition that came from outside it, or were damaged.", float64(latest.Foreign))
	if l := latest.Latency; l != nil {
		for name, ns := range map[string]int64{"p50": l.P50Ns, "p99": l.P99Ns, "max": l.MaxNs} {
			emit(gauge, "latency_"+name+"_seconds", "Latency from the due time, over the latest sample interval.", float64(ns)/1e9)
		}
	}
	emit(counter, "generator_cpu_seconds_total", "CPU time of the generator, or of all workers, in this repetition.", latest.GeneratorCPUS-first.GeneratorCPUS)
	if latest.GeneratorMemoryBytes > 0 {
		emit(gauge, "generator_memory_bytes", "Resident memory of the generator, or of all workers.", float64(latest.GeneratorMemoryBytes))
	}
	from, to := first.Broker, latest.Broker
	if from.CPU != nil && to.CPU != nil {
		emit(counter, "broker_cpu_seconds_total", "CPU time of the broker in this repetition.", to.CPU.TotalS-from.CPU.TotalS)
	}
	if to.MemoryBytes != nil {
		emit(gauge, "broker_memory_bytes", "Memory in use by the broker.", float64(*to.MemoryBytes))
	}
	if from.Network != nil && to.Network != nil {
		emit(counter, "broker_received_bytes_total", "Bytes that the broker received in this repetition.", float64(to.Network.RxBytes-from.Network.RxBytes))
		emit(counter, "broker_sent_bytes_total", "Bytes that the broker sent in this repetition.", float64(to.Network.TxBytes-from.Network.TxBytes))
	}
}
