package config

import (
	"math"
	"slices"

	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
)

// defaultClients is the number of clients that the groups without a count share, if the scenario gives no number.
const defaultClients = 100

var sizeKeys = []string{"clients", "publishers", "subscribers"}

// portion is the size of one group.
type portion struct {
	role  spec.Role
	count int
	// A fixed group keeps its count as long as other groups can absorb a change of the total. Its weight is its count;
	// the weight of any other group is its share.
	fixed  bool
	weight float64
}

// split returns each group's number of clients. Each layer may set clients, publishers or subscribers, and overrides the layers before it.
func split(groups []settings, layers ...settings) ([]int, error) {
	all, err := portions(groups)
	if err != nil {
		return nil, err
	}
	spread(slices.DeleteFunc(slices.Clone(all), func(p *portion) bool { return p.fixed }), defaultClients)
	var last settings
	for _, layer := range layers {
		if len(groups) > 0 && slices.ContainsFunc(sizeKeys, layer.has) {
			if err := resize(all, layer); err != nil {
				return nil, err
			}
			last = layer
		}
	}
	if total(all) > key.MaxClients {
		return nil, last.firstGiven(sizeKeys...).errorf("%d clients are over the limit of %d", total(all), key.MaxClients)
	}
	counts := make([]int, len(all))
	for i, p := range all {
		counts[i] = p.count
	}
	return counts, nil
}

func portions(groups []settings) ([]*portion, error) {
	var all, unsized []*portion
	var shared settings
	left := 100.0
	for _, g := range groups {
		p := &portion{role: spec.Role(g.text("role")), count: g.count("count"), fixed: g.has("count"), weight: g.number("count") + g.number("share")}
		if g.has("share") {
			left, shared = left-p.weight, g
		} else if !p.fixed {
			unsized = append(unsized, p)
		}
		all = append(all, p)
	}
	// Shares may add up to 99%, so that three times 33% is accepted.
	if shared != nil && (left < -1e-6 || left > 1+1e-6 && len(unsized) == 0) {
		return nil, shared["share"].errorf("the shares add up to %.4g%%; make them 100%%, or let a group with no share or count take the rest", 100-left)
	}
	for _, p := range unsized {
		p.weight = max(left, 0) / float64(len(unsized))
	}
	return all, nil
}

func resize(all []*portion, layer settings) error {
	clients := layer.count("clients")
	if !layer.has("publishers") && !layer.has("subscribers") {
		spread(all, clients)
		return nil
	}
	given := layer.count("publishers") + layer.count("subscribers")
	if both := layer.has("publishers") && layer.has("subscribers"); layer.has("clients") && (given > clients || both && given != clients) {
		return layer.firstGiven(sizeKeys...).errorf("there are %d clients, but publishers and subscribers come to %d; leave one of them out", clients, given)
	}
	for _, role := range []spec.Role{spec.Publisher, spec.Subscriber} {
		name := string(role) + "s"
		n, idle := layer.count(name), total(slices.DeleteFunc(slices.Clone(all), func(p *portion) bool { return p.role != spec.Idle }))
		if !layer.has(name) {
			if n = max(clients-given-idle, 0); !layer.has("clients") {
				continue
			}
		}
		members := slices.DeleteFunc(slices.Clone(all), func(p *portion) bool { return p.role != role })
		if len(members) == 0 && n > 0 {
			return layer.firstGiven(name, "clients").errorf("the scenario has no group of %s to make %d of", name, n)
		}
		spread(members, n)
	}
	if total(all) > 0 { // a later change of clients keeps this proportion
		for _, p := range all {
			p.weight = float64(p.count)
		}
	}
	return nil
}

// spread makes the groups' counts add up to n.
func spread(groups []*portion, n int) {
	flexible := slices.DeleteFunc(slices.Clone(groups), func(p *portion) bool { return p.fixed || p.weight == 0 })
	for _, p := range groups {
		if p.count = 0; p.fixed {
			p.count = int(p.weight)
		}
	}
	if rest := n - total(groups); len(flexible) > 0 && (rest >= len(flexible) || rest == n) {
		apportion(flexible, rest, func(p *portion) float64 { return p.weight })
		return
	}
	// The other groups cannot absorb the change, so the fixed counts are scaled too.
	apportion(groups, n, func(p *portion) float64 {
		if p.fixed {
			return p.weight
		}
		return math.Ceil(min(p.weight, 1))
	})
}

// apportion divides n by the largest remainder method. No group that has a weight stays empty while another has two clients.
func apportion(groups []*portion, n int, weight func(*portion) float64) {
	sum := 0.0
	for _, p := range groups {
		sum += weight(p)
	}
	if len(groups) == 0 {
		return
	}
	if sum == 0 {
		weight, sum = func(*portion) float64 { return 1 }, float64(len(groups))
	}
	remainder := func(p *portion) float64 { return float64(n)*weight(p)/sum - float64(p.count) }
	for _, p := range groups {
		p.count = int(float64(n) * weight(p) / sum)
	}
	for total(groups) < n {
		slices.MaxFunc(groups, func(a, b *portion) int { return int(math.Round((remainder(a) - remainder(b)) * 1e6)) }).count++
	}
	for _, p := range groups {
		if largest := slices.MaxFunc(groups, func(a, b *portion) int { return a.count - b.count }); p.count == 0 && weight(p) > 0 && largest.count > 1 {
			largest.count--
			p.count++
		}
	}
}

func total(groups []*portion) int {
	n := 0
	for _, p := range groups {
		n += p.count
	}
	return n
}
