package loadgen

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mqlab/loadgen/internal/config"
)

func ask(t *testing.T, text string, what Search) (*searchSettings, error) {
	t.Helper()
	resolved, err := config.Parse("s.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return newSearchSettings(resolved, what)
}

func TestASearchTakesItsDefaultsFromTheScenario(t *testing.T) {
	const mustBeZero = "lost==0 disconnects==0 connect_failures==0"
	for _, c := range []struct {
		text string
		what Search
		want string
	}{
		{"rate: 7", Search{}, "7 native 0s 3 [latency_p99_ms<100 " + mustBeZero + "]"},
		{"rate: max\ndriver: paho\nbaseline: 1s\nrepeat: 5", Search{}, "10 paho 1s 5 [latency_p99_ms<100 " + mustBeZero + "]"},
		{"protocol: amqp\nsweep: {rate: [30, 40]}", Search{Max: 20}, "20 amqp091 0s 3 [latency_p99_ms<100 " + mustBeZero + "]"},
		{"threshold: [latency_p50_ms<2, lost<9]", Search{}, "10 native 0s 3 [latency_p50_ms<2 lost<9 disconnects==0 connect_failures==0]"},
		{"threshold: [sessions_lost<2]", Search{}, "10 native 0s 3 [sessions_lost<2 " + mustBeZero + "]"},
		{"retain: true", Search{}, "10 native 0s 3 [latency_p99_ms<100 " + mustBeZero + " retained_missing==0]"},
		{"qos: 1\ngroups: [{role: publisher}]", Search{}, "10 native 0s 3 [ack_p99_ms<100 disconnects==0 connect_failures==0]"},
		{"groups: [{role: idle, will: gone}]", Search{Vary: "clients", Max: 9}, "9 native 0s 3 [disconnects==0 connect_failures==0 wills_missing==0 wills_unexpected==0]"},
		{"protocol: mqtt-5\nqos: 1\ntolerate-refusals: true", Search{}, "10 native 0s 3 [latency_p99_ms<100 " + mustBeZero + " refused==0]"},
		{"qos: 1\ngroups: [{role: subscriber, persistent: true, offline: 0s..1s}, {role: publisher}]", Search{}, "10 native 0s 3 [ack_p99_ms<100 " + mustBeZero + "]"},
		{"size: 8\nclients: 30", Search{Vary: "clients"}, "30 native 0s 3 [" + mustBeZero + "]"},
	} {
		settings, err := ask(t, c.text, c.what)
		if err != nil {
			t.Fatal(err)
		}
		load, setup := settings.resolved.Cases()[0].Load, settings.resolved.Setup()
		if got := fmt.Sprint(settings.loads.Start, " ", load.Driver, " ", load.Baseline, " ", setup.Repeat, " ", thresholdTexts(settings.thresholds)); got != c.want {
			t.Errorf("%s: got %s, want %s", c.text, got, c.want)
		}
		if !slices.Equal(slices.Sorted(slices.Values(setup.Thresholds)), slices.Sorted(slices.Values(thresholdTexts(settings.thresholds)))) {
			t.Errorf("%s: trials record %v, but are judged on %v", c.text, setup.Thresholds, thresholdTexts(settings.thresholds))
		}
	}
}

func TestASearchCannotStartBeyondTheRowsOfIdentities(t *testing.T) {
	file := filepath.Join(t.TempDir(), "devices.csv")
	if err := os.WriteFile(file, []byte("client-id\na\nb\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	text := "clients: 0\nidentities: " + file
	if _, err := ask(t, text, Search{Vary: "clients"}); err == nil || !strings.Contains(err.Error(), "devices.csv has 2 rows") {
		t.Errorf("from %d clients: %v", startClients, err)
	}
	if _, err := ask(t, text, Search{Vary: "clients", Max: 2}); err != nil {
		t.Errorf("up to 2 clients: %v", err)
	}
}

func TestASearchThatMakesNoSenseIsRefused(t *testing.T) {
	for _, c := range []struct {
		text string
		what Search
		want string
	}{
		{"rate: 1", Search{Vary: "size"}, "--vary"},
		{"rate: 1", Search{Max: -1}, "--max"},
		{"rate: 1", Search{Vary: "clients", Max: 2.5}, "--max"},
		{"rate: 1", Search{Precision: 2}, "--precision"},
		{"publishers: 0", Search{}, "--vary clients"},
		{"messages: 5", Search{}, "--vary clients"},
		{"sweep: {qos: [0, 1]}", Search{}, "--case"},
		{"broker: [nats, mosquitto]", Search{}, "--broker: a capacity search takes one broker"},
		{"fault: reset at 1s", Search{}, "search with --fault none"},
		{"threshold: delivered_per_s>100", Search{}, "upper limit"},
	} {
		if _, err := ask(t, c.text, c.what); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s, %+v: got %v, want %s", c.text, c.what, err, c.want)
		}
	}
}

func TestTheLongTrialsLengthAndThresholds(t *testing.T) {
	const limits = "threshold: [latency_p99_ms<5, broker_cpu_s<2, lost<10, duplicated<1, connect_failures<3, return_s<1, outage_s<1]\n"
	for _, c := range []struct {
		text string
		what Search
		want string
	}{
		{"duration: 1s", Search{}, "true 15s 100ms"},
		{"duration: 2s", Search{}, "true 30s 200ms"},
		{"duration: 10s", Search{}, "true 30s 1s"},
		{"duration: 1m\nsample-interval: 1m", Search{}, "true 2m0s 6s"},
		{"duration: 10s", Search{LongTrial: time.Hour}, "true 1h0m0s 1s"},
		{"duration: 10s", Search{LongTrial: time.Second}, "false 1s 1s"},
		{"messages: 100", Search{Vary: "clients"}, "false 30s 1s"},
	} {
		settings, err := ask(t, c.text, c.what)
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(settings.loads.Long, " ", settings.long, " ", settings.resolved.Cases()[0].Load.SampleInterval); got != c.want {
			t.Errorf("%s: got %s, want %s", c.text, got, c.want)
		}
	}
	settings, err := ask(t, limits+"duration: 10s", Search{})
	if err != nil {
		t.Fatal(err)
	}
	const want = "[latency_p99_ms<5 broker_cpu_s<6 lost<30 duplicated<1 connect_failures<3 return_s<1 outage_s<1 disconnects==0]"
	if got := fmt.Sprint(thresholdTexts(settings.longThresholds())); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
