package verdict

import (
	"strings"
	"testing"

	"mqlab/analysis/internal/simulate"
)

func killed(lost []int64, outageS ...float64) edit {
	return simulate.Fault{Action: "kill", Lost: lost, OutageS: outageS}.Apply
}

func TestVerdictsUnderFaults(t *testing.T) {
	none, about400, alsoAbout400 := []int64{0}, []int64{380, 412, 395, 430, 401}, []int64{420, 399, 371, 408, 415}
	for name, c := range map[string]struct {
		base, head []edit
		worse      string
	}{
		"the same noisy loss":            {[]edit{killed(about400, 0.7, 0.8, 0.75)}, []edit{killed(alsoAbout400, 0.78, 0.71, 0.76)}, ""},
		"a few milliseconds against 0":   {[]edit{killed(none, 0)}, []edit{killed(none, 0.004)}, ""},
		"thrice a few milliseconds":      {[]edit{killed(none, 0.502)}, []edit{killed(none, 0.506)}, ""},
		"new loss":                       {[]edit{killed(none, 0.7)}, []edit{killed(about400, 0.7)}, "lost"},
		"a longer outage":                {[]edit{killed(none, 0.7, 0.72)}, []edit{killed(none, 0.9, 0.95)}, "outage_s recovery_s"},
		"an outage where there was none": {[]edit{killed(none, 0)}, []edit{killed(none, 0.3, 0.31)}, "outage_s"},
		"lost sessions": {[]edit{killed(none, 0.7)},
			[]edit{simulate.Fault{Action: "kill", Lost: none, OutageS: []float64{0.7}, SessionsLost: 50}.Apply}, "sessions_lost"},
		"a head that once stays down": {[]edit{killed(none, 0.7)}, []edit{killed(none, 0.7), simulate.NeverRecovers(2)}, "never_back unrecovered"},
		"a head that fixes that":      {[]edit{killed(none, 0.7), simulate.NeverRecovers(2)}, []edit{killed(none, 0.7)}, ""},
	} {
		for design, got := range map[string]*Comparison{
			"compare": Compare(side(t, "a", 0.005, 1, c.base...), side(t, "b", 0.005, 1, c.head...), Rules{}),
			"gate":    Compare(gateSide(t, "a", 60, nil, c.base...), gateSide(t, "b", 60, nil, c.head...), Rules{}),
		} {
			if worse := joined(got.Gated(Worse)); worse != c.worse || got.Verdict == None || design == "gate" && !got.Settled() {
				t.Errorf("%s, %s: %s, with %q worse and %q unsettled; %v", name, design, got.Verdict, worse, joined(got.Unsettled()), got.Reasons)
			}
			if strings.Contains(joined(got.Metrics), "connects") {
				t.Errorf("%s, %s: disconnects or reconnects got a verdict", name, design)
			}
		}
	}
}

func TestANegligibleOutageIsRuledOut(t *testing.T) {
	base, head := gateSide(t, "a", 60, nil, killed([]int64{0}, 0, 0.001)), gateSide(t, "b", 60, nil, killed([]int64{0}, 0.004, 0.002, 0.003))
	got := Compare(base, head, Rules{Gate: []string{"outage_s", "recovery_s"}})
	if row := got.named(t, "outage_s"); got.Verdict != Same || !row.RuledOut || row.MinChange != 0.05 {
		t.Errorf("got %s, with %+v", got.Verdict, row)
	}
}

func TestGatingOnARecoveryThatNeverCame(t *testing.T) {
	recovers := side(t, "a", 0.005, 1, killed([]int64{0}, 0.7))
	staysDown := side(t, "b", 0.005, 1, killed([]int64{0}, 0.6), simulate.NeverRecovers(3))
	for _, name := range []string{"recovery_s", "outage_s"} {
		rules := Rules{Gate: []string{name}}
		if got := Compare(recovers, staysDown, rules); got.Verdict != Worse || joined(got.Gated(Worse)) != "unrecovered" {
			t.Errorf("%s of a head that stays down: got %s, %v", name, got.Verdict, got.Reasons)
		}
		if got := Compare(staysDown, recovers, rules); got.Verdict != None || !strings.Contains(got.Reasons[0], "in 1 of 10 repetitions, so "+name+" cannot be compared") {
			t.Errorf("%s of a base that stays down: got %s, %v", name, got.Verdict, got.Reasons)
		}
	}
}
