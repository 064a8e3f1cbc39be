//go:build linux || darwin

// Calibrate measures how often mqlab gate is right on this machine.
//
// It makes a git repository whose commits add a known share of CPU time to a broker, and runs the real gate on them again and again: for
// the bundled broker, and for the installed Mosquitto. It prints a table, and fails unless 19 gates in 20 were right in every trial. Run it
// from the checkout, with nothing else running:
//
//	go run ./tools/calibrate [flags] [-- more flags for mqlab gate]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// trial is a head with a known added cost, and the flags with which it is judged.
type trial struct {
	name    string
	percent float64
	flags   []string
}

var trials = []trial{
	{"unchanged", 0, []string{"--min-effect", "2%", "--budget", "3m"}},
	// The added cost also raises latency and memory a little. They are kept from ending the gate, so that CPU time or the rate must show it.
	{"3%", 3, []string{"--min-effect", "2%", "--budget", "3m",
		"--min-effect", "latency_p50_ms=100%", "--min-effect", "latency_p99_ms=100%", "--min-effect", "broker_memory_peak_bytes=100%"}},
	{"10%-at-fixed-rate", 10, []string{"--rate", "400", "--budget", "2m"}},
}

// calibration says which gates to run, and where.
type calibration struct {
	brokers, trials []string
	gates           int
	out             string
	moreFlags       []string
	// mqlab and self are the programs, and config is Mosquitto's configuration.
	mqlab, self, config string
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "calibrate:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) (err error) {
	var c calibration
	brokers := flag.String("brokers", "bundled,mosquitto", "the `brokers` to gate")
	names := flag.String("trials", "unchanged,3%,10%-at-fixed-rate", "the `trials` to run on each")
	flag.IntVar(&c.gates, "gates", 20, "gates in each trial")
	flag.StringVar(&c.out, "out", filepath.Join("results", "calibration", time.Now().Format("20060102-150405")),
		"the result `folder`; the gates that it already holds are counted, and not run again")
	serve := flag.String("serve", "", "run as the bundled broker with an added cost: serve MQTT on this `address`")
	burn := flag.Float64("burn", 0, "with -serve, the added CPU time in `percent`")
	flag.Parse()
	if *serve != "" {
		return serveWithCost(ctx, *serve, *burn/100)
	}
	c.brokers, c.trials, c.moreFlags = strings.Split(*brokers, ","), strings.Split(*names, ","), flag.Args()
	if err := c.check(); err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "calibrate-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	if c.self, err = os.Executable(); err != nil {
		return err
	}
	if c.out, err = filepath.Abs(c.out); err != nil {
		return err
	}
	if c.config, err = filepath.Abs(filepath.Join("docker", "mosquitto.conf")); err != nil {
		return err
	}
	c.mqlab = filepath.Join(scratch, "mqlab")
	if out, err := exec.CommandContext(ctx, "go", "build", "-o", c.mqlab, "mqlab/cmd/mqlab").CombinedOutput(); err != nil {
		return fmt.Errorf("building mqlab: %w\n%s", err, out)
	}
	return c.run(ctx, os.Stdout, scratch)
}

func (c calibration) check() error {
	for _, name := range c.brokers {
		if !slices.ContainsFunc(subjects, func(s subject) bool { return s.name == name }) {
			return fmt.Errorf("-brokers: there is no broker %q; see -help", name)
		}
	}
	for _, name := range c.trials {
		if !slices.ContainsFunc(trials, func(t trial) bool { return t.name == name }) {
			return fmt.Errorf("-trials: there is no trial %q; see -help", name)
		}
	}
	if c.gates < 1 {
		return errors.New("-gates must be at least 1")
	}
	return nil
}

// run writes the table to w, a row at a time.
func (c calibration) run(ctx context.Context, w io.Writer, scratch string) error {
	var percents []float64
	for _, t := range trials {
		percents = append(percents, t.percent)
	}
	repository := filepath.Join(scratch, "repository")
	if err := makeRepository(ctx, repository, percents); err != nil {
		return err
	}
	fmt.Fprintf(w, "%d gates in each trial. The records are in %s.\n\n%s\n", c.gates, c.out, tableHead)
	var missed []string
	for _, s := range subjects {
		for _, t := range trials {
			if !slices.Contains(c.brokers, s.name) || !slices.Contains(c.trials, t.name) {
				continue
			}
			var total score
			for number := 1; number <= c.gates; number++ {
				dir := filepath.Join(c.out, s.name, t.name, strconv.Itoa(number))
				if err := c.gate(ctx, repository, dir, s, t, number); err != nil {
					return err
				}
				if err := total.add(dir); err != nil {
					return err
				}
			}
			if fmt.Fprintln(w, total.row(s.name, t.name)); !total.meetsGoal(t.percent) {
				missed = append(missed, s.name+", "+t.name)
			}
		}
	}
	if len(missed) > 0 {
		return errors.New("fewer than 19 gates in 20 were right for " + strings.Join(missed, "; "))
	}
	return nil
}

// gate runs one gate as a user would, unless dir already holds it. Each has builds of its own.
func (c calibration) gate(ctx context.Context, repository, dir string, s subject, t trial, number int) error {
	if _, err := os.Stat(dir); err == nil {
		return nil
	}
	running := dir + ".running"
	if err := os.RemoveAll(running); err != nil {
		return err
	}
	args := []string{"gate", "--base", "base", "--head", costTag(t.percent), "--build", s.build, "--run", s.run, "--rebuild", "--out", running}
	if strings.Contains(s.run, "{config}") {
		args = append(args, "--config", c.config)
	}
	cmd := exec.CommandContext(ctx, c.mqlab, slices.Concat(args, t.flags, c.moreFlags)...)
	cmd.Dir = repository
	cmd.Env = append(os.Environ(), "CALIBRATE="+c.self, "MQLAB_CACHE="+filepath.Join(repository, "..", "cache"), "PATH="+os.Getenv("PATH")+":/usr/sbin")
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) } // an interrupt lets mqlab stop its brokers
	began := time.Now()
	out, err := cmd.CombinedOutput()
	code := cmd.ProcessState.ExitCode()
	if code != 0 && code != 1 && !strings.Contains(string(out), "mqlab: no verdict: a regression was not ruled out") {
		return fmt.Errorf("mqlab gate: %w\n%s", err, out)
	}
	fmt.Fprintf(os.Stderr, "%s, %s, gate %d: exit %d after %v\n", s.name, t.name, number, code, time.Since(began).Round(time.Second))
	return os.Rename(running, dir)
}
