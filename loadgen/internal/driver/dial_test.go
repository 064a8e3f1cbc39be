package driver

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"mqlab/loadgen/internal/spec"
)

func dialer(t *testing.T, address string, sources ...string) *Dialer {
	t.Helper()
	e, err := endpoint(t, address, spec.Setup{SourceAddresses: sources})
	check(t, err)
	d := NewDialer(e)
	t.Cleanup(d.Close)
	return d
}

func wantError(t *testing.T, err, kind error, phrase string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), phrase) {
		t.Errorf("error %v, want %q with %q", err, kind, phrase)
	}
}

func TestWebServerInPlaceOfABroker(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		status, err := strconv.Atoi(r.URL.Query().Get("status"))
		if err != nil {
			status = http.StatusNotFound
		}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
	}))
	defer server.Close()
	host := server.Listener.Addr().String()
	for address, want := range map[string]struct {
		kind   error
		phrase string
	}{
		"ws://" + host:                  {ErrRefused, "at /mqtt with HTTP 404"},
		"ws://" + host + "/?status=302": {ErrRefused, "at / with HTTP 302"},
		"ws://" + host + "/?status=503": {ErrBusy, "HTTP 503"},
		"wss://" + host:                 {ErrRefused, "does not speak TLS; use ws://"},
	} {
		_, err := dialer(t, address).Dial(t.Context())
		wantError(t, err, want.kind, want.phrase)
	}
}
