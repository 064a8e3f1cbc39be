package driver

import (
	"errors"
	"net/netip"
	"os"
	"testing"
	"testing/fstest"
)

func TestAConnectTimeoutNamesAFullTrackingTable(t *testing.T) {
	machine := netfilter
	t.Cleanup(func() { netfilter = machine })
	for _, c := range []struct {
		count, limit string
		full         bool
	}{{"262144\n", "262144\n", true}, {"261000\n", "262144\n", true}, {"200000\n", "262144\n", false}, {"5\n", "0\n", false}, {"", "", false}} {
		netfilter = fstest.MapFS{"nf_conntrack_count": {Data: []byte(c.count)}, "nf_conntrack_max": {Data: []byte(c.limit)}}
		err := dialer(t, "mqtt://127.0.0.1").explainConnect(netip.Addr{}, netip.AddrPort{}, os.ErrDeadlineExceeded)
		if errors.Is(err, ErrExhausted) != c.full {
			t.Errorf("with %q entries of %q: %v", c.count, c.limit, err)
		}
	}
}
