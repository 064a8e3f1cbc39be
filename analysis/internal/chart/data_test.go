package chart

import (
	"encoding/json"
	"math"
	"slices"
	"testing"
)

func TestAPlaceWithoutATickIsNamedTruly(t *testing.T) {
	l := Lines{X: Axis{Ticks: map[float64]string{1: "90", 2: "99"}}, Series: []Series{{Points: []Point{{X: 0.5}, {X: 1}, {X: 1.5}, {X: 3}}}}}
	if got := l.Data().Places; !slices.Equal(got, []string{"below 90", "90", "between 90 and 99", "above 99"}) {
		t.Errorf("got %q", got)
	}
	l.X.Format = Percentile
	if got := l.Data().Places; !slices.Equal(got, []string{"68.4", "90", "96.84", "99.900"}) {
		t.Errorf("got %q", got)
	}
}

func TestValuesThatJSONLacksAreLeftOut(t *testing.T) {
	d := Lines{Series: []Series{{Points: []Point{{Y: math.NaN()}, {X: 1, Y: 2, Hi: math.Inf(1)}}}}}.Data()
	if _, err := json.Marshal(d); err != nil || len(d.Series[0].Values) != 1 || !slices.Equal(d.Series[0].Values[0], []string{"2"}) {
		t.Errorf("got %+v, %v", d, err)
	}
}
