package config

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"mqlab/loadgen/internal/spec"
)

func counts(l *spec.Load) string {
	var all []string
	for _, g := range l.Groups {
		all = append(all, fmt.Sprint(g.Count))
	}
	return strings.Join(all, " ")
}

func TestClientsAreSplit(t *testing.T) {
	const (
		shares = "clients: 100\ngroups: [{role: subscriber, share: 70%}, {role: publisher}]"
		fanIn  = "clients: 1005\ngroups: [{role: subscriber, count: 5}, {role: publisher}]"
		fixed  = "groups: [{role: subscriber, count: 100}, {role: publisher, count: 1}]"
		roles  = "subscribers: 5\npublishers: 10"
	)
	for _, c := range []struct{ text, flags, want string }{
		{"rate: 1", "", "50 50"},
		{"rate: 1", "clients=0", "0 0"},
		{"rate: 1", "clients=7", "4 3"},
		{"rate: 1", "publishers=3", "50 3"},
		{"rate: 1", "publishers=3 subscribers=0", "0 3"},
		{"rate: 1", "clients=10 publishers=3", "7 3"},
		{shares, "clients=1000", "700 300"},
		{shares, "clients=2", "1 1"},
		{fanIn, "", "5 1000"},
		{fanIn, "clients=20", "5 15"},
		{fanIn, "clients=4", "3 1"},
		{fanIn, "subscribers=2", "2 1000"},
		{fixed, "", "100 1"},
		{fixed, "clients=10", "9 1"},
		{fixed, "clients=202", "200 2"},
		{roles, "", "5 10"},
		{roles, "clients=30", "10 20"},
		{"clients: 10\npublishers: 0", "clients=30", "30 0"},
		{"groups: [{role: publisher, count: 1}, {role: publisher, count: 3}, {role: subscriber, count: 2}]", "publishers=8", "2 6 2"},
	} {
		equal(t, c.text+" with "+c.flags, counts(onlyLoad(t, c.text, strings.Fields(c.flags)...)), c.want)
	}
}

func TestNumbersOfClientsApplyToEachCase(t *testing.T) {
	for _, c := range []struct{ text, flags, want string }{
		{"sweep: {clients: [10, 20]}", "publishers=3", "7 3, 17 3"},
		{"sweep: {publishers: [1, 2]}", "", "50 1, 50 2"},
		{"sweep: {publishers: [1, 2]}", "clients=10", "9 1, 8 2"},
		{"sweep: {clients: [10, 20]}", "publishers=3 subscribers=4", "4 3"},
		{"publishers: 1\nclients: 4\nsweep: {clients: [8, 12]}", "", "6 2, 9 3"},
		{"cases: [{name: a, publishers: 0}, {name: b, clients: 4}]", "clients=6", "6 0, 3 3"},
		{"cases: [{name: a, clients: 10}, {name: b, clients: 4}]", "subscribers=1", "1 5, 1 2"},
		{"clients: 10\ncases: [{name: a}, {name: b, groups: [{role: publisher, count: 1}, {role: subscriber, count: 2}]}]", "", "5 5, 1 2"},
		{"cases: [{name: a}, {name: b, groups: [{role: publisher, count: 1}, {role: subscriber, count: 2}]}]", "clients=6", "3 3, 2 4"},
	} {
		var got []string
		for _, one := range parse(t, c.text, strings.Fields(c.flags)...).Cases() {
			got = append(got, counts(&one.Load))
		}
		equal(t, c.text+" with "+c.flags, strings.Join(got, ", "), c.want)
	}
}

func TestClientsAlwaysAddUp(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		text := "groups:\n  - role: subscriber\n"
		for range random.IntN(5) {
			size := []string{"", fmt.Sprint(", count: ", random.IntN(20)), fmt.Sprint(", share: ", random.IntN(25), "%")}[random.IntN(3)]
			text += "  - {role: publisher" + size + "}\n"
		}
		n := random.IntN(1 << random.IntN(20))
		l := onlyLoad(t, text, fmt.Sprint("clients=", n))
		equal(t, text, l.TotalClients(), n)
	}
}
