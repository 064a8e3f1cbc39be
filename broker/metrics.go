package broker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

func (b *Broker) listenMetrics(addr string) (err error) {
	if addr == "" {
		return nil
	}
	if b.metrics, err = net.Listen("tcp", addr); err != nil {
		return fmt.Errorf("metrics listener: %w", err)
	}
	b.addrs.Metrics = b.metrics.Addr().String()
	b.log.Info("listening", "protocol", "metrics", "address", b.addrs.Metrics)
	return nil
}

func (b *Broker) serveMetrics(ctx context.Context) error {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	for _, c := range b.counters.All() {
		options := prometheus.Opts{Namespace: "mqlab", Name: c.Name, Help: c.Help}
		value := func() float64 { return float64(c.Load()) }
		if c.Gauge {
			registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts(options), value))
		} else {
			registry.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts(options), value))
		}
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if err := b.health(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		} else {
			_, _ = io.WriteString(w, "ok\n")
		}
	})
	server := &http.Server{
		Handler: mux, ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second,
		ErrorLog: slog.NewLogLogger(b.log.Handler(), slog.LevelDebug),
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(b.metrics); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("metrics listener: %w", err)
	}
	return nil
}
