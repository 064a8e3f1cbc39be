package main

import (
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

func TestLiveMetrics(t *testing.T) {
	t.Parallel()
	address := testenv.FreeAddr(t)
	startBrief(t, "pairs", "--broker", "mine=process", "--clients", "4", "--rate", "20", "--cooldown", "1m", "--metrics", address)
	var text []byte
	testenv.Eventually(t, "the cool-down shows", func() bool {
		if response, err := http.Get("http://" + address + "/metrics"); err == nil {
			text, _ = io.ReadAll(response.Body)
			response.Body.Close()
		}
		return strings.Contains(string(text), `phase="cooldown"`)
	})
	for name, value := range map[string]string{
		"published_total": "20", "delivered_total": "20", "connected_clients": "0", "round": "1",
		"broker_memory_bytes": "[1-9].+", "broker_received_bytes_total": "[1-9].+", "generator_cpu_seconds_total": "[0-9].+",
	} {
		if !regexp.MustCompile(`(?m)^mqlab_run_` + name + `\{broker="mine",case="",scenario="pairs"\} ` + value + `$`).Match(text) {
			t.Errorf("%s is not %s in:\n%s", name, value, text)
		}
	}
	if strings.Contains(string(text), "latency") {
		t.Errorf("an interval with no delivery has a latency:\n%s", text)
	}
	startBrief(t, "pairs", "--broker", "process", "--metrics", address).exits(exitBadInput, "--metrics", address)
}

func TestSwarmRefusesWhatItCannotDo(t *testing.T) {
	t.Parallel()
	for words, flags := range map[string][]string{
		"out of the workers' reach": {"--broker", "process"},
		"a node of its own":         {"--broker-cores", "1"},
		"is sent as a secret":       {"--broker", "image:b", "--username", "ann", "--password", "mine-alone", "--env", "P={password}"},
	} {
		startBrief(t, "pairs", append(flags, "--engine", "swarm", "--dry-run")...).exits(exitBadInput, words)
	}
}
