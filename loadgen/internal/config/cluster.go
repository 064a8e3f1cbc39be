package config

import (
	"maps"

	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
)

func clusters(k spec.Kind) bool { return k.Clusters }

// readClusterSize returns how many nodes mqlab is to start for a broker, or 0 for a single one. own has the broker's own options.
func readClusterSize(b spec.Target, own, keys settings) (int, error) {
	all := maps.Clone(keys)
	maps.Copy(all, own)
	switch nodes := all["nodes"]; {
	case all.count("nodes") < 2 || isURL(b.Kind): // a URL lists its nodes itself
		return 0, nil
	case !b.Kind.Clusters && len(keys["broker"].values) > 1 && !own.has("nodes"):
		return 0, nodes.errorf("mqlab can start %s as a cluster, but not %s; give each cluster its size with %s", target.Forms(clusters), b.Name(), perBrokerForm("nodes"))
	case !b.Kind.Clusters:
		return 0, nodes.errorf("mqlab can start %s as a cluster, but not %s; start another cluster yourself, and give its nodes as in mqtt://a,mqtt://b", target.Forms(clusters), b.Name())
	case all.has("port"):
		return 0, all["port"].errorf("each node of %s needs a port of its own, which mqlab chooses; leave out port, or nodes", b.Name())
	case all.has("cpus") && all.number("cpus")/all.number("nodes") < key.MinCPUs:
		return 0, all["cpus"].errorf("the nodes of %s have equal parts of this, and each needs at least %v", b.Name(), key.MinCPUs)
	case all.has("config"):
		return 0, all["config"].errorf("this would take the place of the configuration that joins the nodes of %s; leave out config, or nodes", b.Name())
	}
	return all.count("nodes"), nil
}
