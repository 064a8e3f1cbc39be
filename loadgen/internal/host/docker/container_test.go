package docker

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"

	"github.com/moby/moby/client"
)

// A real engine orders its events like this in one or two kills of a hundred, and cannot be made to.
func TestOOMKillIsReportedWhenItsEventIsLate(t *testing.T) {
	t.Parallel()
	for event, want := range map[string]string{
		`{"Action": "oom"}`: "was killed for running out of memory",
		"":                  "was ended by signal 9",
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			switch path.Base(r.URL.Path) {
			case "json":
				fmt.Fprint(w, `{"Id": "broker", "State": {"StartedAt": "2026-01-02T03:04:05Z"}, "HostConfig": {"Memory": 1048576}}`)
			case "wait":
				fmt.Fprint(w, `{"StatusCode": 137}`)
			case "events":
				fmt.Fprint(w, event)
			}
		}))
		t.Cleanup(server.Close)
		api, err := client.New(client.WithHost("tcp://" + server.Listener.Addr().String()))
		if err != nil {
			t.Fatal(err)
		}
		c, err := (&Engine{Client: api}).Watch(t.Context(), "broker")
		if err != nil {
			t.Fatal(err)
		}
		if <-c.Exited(); !strings.HasPrefix(c.Err().Error(), want) {
			t.Errorf("after the event %q, it %v", event, c.Err())
		}
	}
}
