//go:build linux || darwin

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"mqlab/analysis"
	"mqlab/record"
)

// A change of exactly the least effect is measured as smaller half of the time, so each arm is also judged with this lower effect.
const lowerEffect = 0.03

// outcome is the part of comparison.json that calibration needs.
type outcome struct {
	Verdict string
	Metrics []struct {
		Name, Verdict string
		Gated         bool
		Change        float64
		Interval      [2]float64
	}
}

// score counts the verdicts of one arm's comparisons with the base.
type score struct {
	comparisons int
	// alarms counts the comparisons in which any gated metric was worse; cpuWorse and cpuSame count the verdicts on CPU time.
	alarms, cpuWorse, cpuSame int
}

// count splits the experiment in dir into comparisons of the given number of rounds, and writes a table of their verdicts.
func count(ctx context.Context, w io.Writer, dir string, rounds int) error {
	arms, _, err := record.Read(dir)
	if err != nil {
		return err
	}
	if len(arms) < 2 || arms[0].Experiment.Broker.Label != baseArm {
		return fmt.Errorf("%s is not a calibration: its first broker is not %q", dir, baseArm)
	}
	if rounds == 0 {
		return errors.New("-from needs -rounds")
	}
	scratch, err := os.MkdirTemp("", "mqlab-calibrate-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	bases, err := split(arms[0], rounds, scratch)
	if err != nil {
		return err
	}
	fmt.Fprintf(w, "\nComparisons of %d rounds each. An alarm on the arm %q is a false one.\n\n", rounds, equalArm)
	fmt.Fprintf(w, "| arm | measured CPU change | any alarm | CPU worse | CPU same | any alarm at `--min-effect %g%%` | CPU worse at %[1]g%% |\n", 100*lowerEffect)
	fmt.Fprintln(w, "| --- | --- | ---: | ---: | ---: | ---: | ---: |")
	for _, arm := range arms[1:] {
		heads, err := split(arm, rounds, scratch)
		if err != nil {
			return err
		}
		usual, errUsual := judge(ctx, bases, heads, nil)
		lower, errLower := judge(ctx, bases, heads, map[string]float64{"broker_cpu_s": lowerEffect, "broker_cpu_per_delivery_ns": lowerEffect})
		whole, err := compare(ctx, arms[0].Dir, arm.Dir, nil)
		if err := errors.Join(errUsual, errLower, err); err != nil {
			return err
		}
		cpu := whole.Metrics[whole.cpu()]
		of := func(n int) string { return fmt.Sprintf("%d of %d", n, usual.comparisons) }
		fmt.Fprintf(w, "| %s | %+.1f%% (%+.1f%% to %+.1f%%) | %s | %s | %s | %s | %s |\n", arm.Experiment.Broker.Label,
			100*cpu.Change, 100*cpu.Interval[0], 100*cpu.Interval[1], of(usual.alarms), of(usual.cpuWorse), of(usual.cpuSame), of(lower.alarms), of(lower.cpuWorse))
	}
	fmt.Fprintln(w)
	return nil
}

// split saves each group of that many consecutive rounds as a result folder below dir. An incomplete last group is left out.
func split(arm record.Result, rounds int, dir string) (folders []string, err error) {
	arm.Experiment.Scenario.Repeat = rounds
	for reps := range slices.Chunk(arm.Repetitions, rounds) {
		if len(reps) < rounds {
			break
		}
		folder, err := os.MkdirTemp(dir, "")
		if err != nil {
			return nil, err
		}
		err = arm.Experiment.Write(folder, nil)
		for _, rep := range reps {
			err = errors.Join(err, rep.Write(folder))
		}
		if err != nil {
			return nil, err
		}
		folders = append(folders, folder)
	}
	return folders, nil
}

func judge(ctx context.Context, bases, heads []string, effects map[string]float64) (score, error) {
	s := score{comparisons: min(len(bases), len(heads))}
	for i := range s.comparisons {
		o, err := compare(ctx, bases[i], heads[i], effects)
		if err != nil {
			return s, err
		}
		if o.Verdict == "worse" {
			s.alarms++
		}
		switch o.Metrics[o.cpu()].Verdict {
		case "worse":
			s.cpuWorse++
		case "same":
			s.cpuSame++
		}
	}
	return s, nil
}

func compare(ctx context.Context, base, head string, effects map[string]float64) (o outcome, err error) {
	var out bytes.Buffer
	if err := analysis.Compare(ctx, &out, base, head, analysis.CompareOptions{Format: "json", MinEffect: effects}); err != nil && !errors.Is(err, analysis.ErrFinding) {
		return o, err
	}
	if err = json.Unmarshal(out.Bytes(), &o); err == nil && o.cpu() < 0 {
		err = errors.New("the broker's CPU time was not measured")
	}
	return o, err
}

// cpu returns the index of the gated CPU metric, which depends on whether the loop is closed.
func (o outcome) cpu() int {
	for i, m := range o.Metrics {
		if m.Gated && strings.HasPrefix(m.Name, "broker_cpu_") {
			return i
		}
	}
	return -1
}
