package docker

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// replies is a mock engine: the JSON that it gives for each path, without the API version.
type replies map[string]string

func (m replies) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Api-Version", "1.41")
	w.Header().Set("Content-Type", "application/json")
	_, path, versioned := strings.Cut(r.URL.Path[1:], "/")
	reply, known := m[path]
	if versioned && !known {
		w.WriteHeader(http.StatusNotFound)
		reply = `{"message": "the mock has no ` + path + `"}`
	}
	fmt.Fprint(w, reply)
}

func (m replies) connect(t *testing.T) *Engine {
	t.Helper()
	server := httptest.NewServer(m)
	t.Cleanup(server.Close)
	ownConfig(t)
	t.Setenv("DOCKER_HOST", "tcp://"+server.Listener.Addr().String())
	e, err := Connect(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { e.Close() })
	return e
}
