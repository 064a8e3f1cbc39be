package remote

import (
	"slices"
	"strings"
	"testing"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine/remote/control"
)

func TestWorkersReachEachNodeWithItsOwnLoginAndTransport(t *testing.T) {
	t.Parallel()
	var nodes []testenv.Mosquitto
	for _, password := range []string{"one", "two"} {
		nodes = append(nodes, testenv.StartMosquitto(t, testenv.MosquittoOptions{Username: "ann", Password: password, Settings: []string{"connection_messages true"}}))
	}
	urls := strings.Replace(nodes[0].Plain, "//", "//ann:one@", 1) + "," + strings.Replace(nodes[1].TLS, "//", "//ann:two@", 1)
	parsed, err := config.Parse("test.yaml", []byte("engine: swarm\nworkers: 3\ninsecure: true\nkey-exchange: p384\nbroker: "+urls))
	must(t, err)
	setup, w := parsed.Setup(), &testWorkers{t: t, timeout: control.Timeout}
	w.Coordinator, err = Open(t.Context(), w, setup, "")
	must(t, err)
	job := jobOf(t, "", "client-id: 'fleet-{group}-{i}'\n"+shape(16, 5, "t/{i}", 5, "t/{i}"))
	job.Endpoints = nil
	for _, u := range setup.Brokers[0].URLs() {
		e, err := driver.NewEndpoint(u, setup)
		must(t, err)
		job.Endpoints = append(job.Endpoints, e)
	}

	r := finish(t, w, connected(t, w, job), 0)
	if r.Counts.Delivered != 50 || r.Counts.Lost != 0 || len(r.TLS) != 1 || !r.TLS[0].Unverified || r.TLS[0].KeyExchange != "CurveP384" {
		t.Errorf("the counts are %+v, and the handshakes %+v", r.Counts, r.TLS)
	}
	if got := []int{strings.Count(nodes[0].Log(t), " as fleet-"), strings.Count(nodes[1].Log(t), " as fleet-")}; !slices.Equal(got, []int{6, 4}) {
		t.Errorf("the nodes have served %v clients, want 6 and 4", got)
	}

	must(t, w.Probe(t.Context(), job))
	job.Endpoints[1].Password = "one"
	if err := w.Probe(t.Context(), job); driver.Refusal(err) == nil || !strings.Contains(err.Error(), "node 2: ") {
		t.Errorf("with the wrong password for the second node, the probe returns %v", err)
	}
}
