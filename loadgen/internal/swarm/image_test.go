package swarm

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/moby/moby/api/types/image"
	"github.com/moby/moby/api/types/swarm"
)

func TestABrokersImageIsNamedSoThatEitherStoreFindsIt(t *testing.T) {
	const (
		id, portable, digest = "sha256:0123456789abcdef0123", "localhost/mqlab:0123456789abcdef", "broker@sha256:fedc"
		listed               = `"RepoDigests": ["` + digest + `"]`
		containerd           = listed + `, "Descriptor": {"digest": "` + id + `"}`
		copyIt, pullIt       = "docker save " + portable + " | ssh node2 docker load", "docker pull " + digest
	)
	for name, c := range map[string]struct {
		inspected, advice string
		want              []string
	}{
		"classic store, built here":        {`"RepoDigests": []`, copyIt, []string{id, portable}},
		"classic store, pulled":            {listed, pullIt, []string{digest, id, portable}},
		"containerd store, built here":     {containerd + `, "Identity": {"Build": [{"Ref": "a"}]}`, copyIt, []string{id, portable}},
		"containerd store, pulled":         {containerd + `, "Identity": {"Pull": [{"Repository": "broker"}]}`, pullIt, []string{digest, id, portable}},
		"containerd store, origin unknown": {containerd, copyIt, []string{id, portable, digest}},
	} {
		var found image.InspectResponse
		if err := json.Unmarshal([]byte(`{"Id": "`+id+`", `+c.inspected+`}`), &found); err != nil {
			t.Fatal(err)
		}
		i := brokerImage("broker:1", found)
		tried := []string{i.references[0]}
		for i.tryNext() {
			tried = append(tried, i.references[0])
		}
		if !slices.Equal(tried, c.want) || !strings.Contains(i.advice("node2"), c.advice) {
			t.Errorf("%s: it tries %q, and advises: %s", name, tried, i.advice("node2"))
		}
	}
}

func TestAMissingImageIsKnownInEachEnginesWords(t *testing.T) {
	for _, c := range []struct {
		message, err string
		want         bool
	}{
		{"preparing", "No such image: sha256:0123", true},
		{"preparing", `failed to resolve reference "localhost/mqlab:0123": failed to do request: dial tcp 127.0.0.1:80: connect: connection refused`, true},
		{"preparing", `Get "http://localhost/v2/": dial tcp 127.0.0.1:80: connect: connection refused`, true},
		{"preparing", "pull access denied for broker, repository does not exist or may require 'docker login'", true},
		{"preparing", "manifest for broker:2 not found: manifest unknown", true},
		{"preparing", `invalid mount config for type "bind": bind source path does not exist: /sys/fs/cgroup`, false},
		{"starting", `starting container failed: exec: "/v2/broker": no such file or directory`, false},
		{"started", "task: non-zero exit (1)", false},
	} {
		if got := lacksImage(swarm.Task{Status: swarm.TaskStatus{State: swarm.TaskStateRejected, Message: c.message, Err: c.err}}); got != c.want {
			t.Errorf("%s: %v", c.err, got)
		}
	}
}
