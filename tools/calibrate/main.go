//go:build linux || darwin

// Calibrate measures how reliable the verdicts of mqlab compare are on this machine.
//
// It runs one long interleaved experiment on several variants ("arms") of the bundled broker: a base, an identical copy, and copies that
// burn a known fraction of extra CPU. It splits the experiment into comparisons of consecutive rounds, and counts the false alarms and the
// detected regressions. Run it from the checkout, on a quiet machine:
//
//	go run ./tools/calibrate [flags] [-- flags for mqlab run]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"mqlab/record"
)

// These two arms burn no extra CPU.
const (
	baseArm  = "base"
	equalArm = "same"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "calibrate:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	arms := flag.String("arms", "5,6,10", "the regressions to try, in `percent` of the broker's CPU time")
	rounds := flag.Int("rounds", 0, "rounds in one comparison (default: as many as the scenario repeats)")
	comparisons := flag.Int("comparisons", 20, "comparisons for each arm")
	scenario := flag.String("scenario", "gate", "the built-in `name` or file to run")
	out := flag.String("out", filepath.Join("results", "calibration", time.Now().Format("20060102-150405")), "the result `folder`")
	from := flag.String("from", "", "run nothing, and count again in this earlier result `folder`")
	serve := flag.String("serve", "", "run as one arm of the experiment: serve MQTT on this `address`")
	burn := flag.Float64("burn", 0, "with -serve, the extra CPU time in `percent`")
	flag.Parse()
	switch {
	case *rounds < 0 || *comparisons < 1:
		return errors.New("-rounds and -comparisons must be positive")
	case *serve != "":
		return serveArm(ctx, *serve, *burn/100)
	case *from != "":
		return count(ctx, os.Stdout, *from, *rounds)
	}

	self, err := os.Executable()
	if err != nil {
		return err
	}
	arm := func(label, percent string) string {
		return fmt.Sprintf("--broker=%s=exec:'%s' -serve 127.0.0.1:{port} -burn %s", label, strings.ReplaceAll(self, "'", `'\''`), percent)
	}
	brokers := []string{arm(baseArm, "0"), arm(equalArm, "0")}
	for percent := range strings.FieldsFuncSeq(*arms, func(r rune) bool { return r == ',' || r == ' ' }) {
		if p, err := strconv.ParseFloat(percent, 64); err != nil || !(p > 0 && p <= 100) {
			return fmt.Errorf("-arms: %q is not a percentage above 0 and up to 100", percent)
		}
		brokers = append(brokers, arm("plus-"+percent, percent))
	}

	scratch, err := os.MkdirTemp("", "mqlab-calibrate-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	mqlab := filepath.Join(scratch, "mqlab")
	if err := command(ctx, "go", "build", "-o", mqlab, "mqlab/cmd/mqlab"); err != nil {
		return err
	}

	// Run one comparison as a user would, to time it and to learn how many rounds the scenario has.
	single, started := filepath.Join(scratch, "single"), time.Now()
	load := append([]string{"run", *scenario}, flag.Args()...)
	args := slices.Concat(load, []string{"--out", single}, brokers[:2])
	if *rounds > 0 {
		args = append(args, "--repeat", strconv.Itoa(*rounds))
	}
	if err := command(ctx, mqlab, args...); err != nil {
		return err
	}
	err = command(ctx, mqlab, "compare", filepath.Join(single, baseArm), filepath.Join(single, equalArm), "--out", filepath.Join(single, "comparison"))
	if exit := (*exec.ExitError)(nil); err != nil && (!errors.As(err, &exit) || exit.ExitCode() != 1) {
		return err
	}
	took := time.Since(started)
	results, _, err := record.Read(filepath.Join(single, baseArm))
	if err != nil {
		return err
	}
	*rounds = len(results[0].Repetitions)

	if err := command(ctx, mqlab, slices.Concat(load, []string{"--out", *out, "--repeat", strconv.Itoa(*rounds * *comparisons)}, brokers)...); err != nil {
		return err
	}
	if err := count(ctx, os.Stdout, *out, *rounds); err != nil {
		return err
	}
	fmt.Printf("One comparison of two arms took %s, run and verdict together.\nThe records are in %s.\n", took.Round(time.Second), *out)
	return nil
}

// command runs a program with its output sent to standard error, so that standard output has only the results.
func command(ctx context.Context, program string, args ...string) error {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdout, cmd.Stderr = os.Stderr, os.Stderr
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) } // an interrupt lets mqlab stop its brokers
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s %s: %w", filepath.Base(program), args[0], err)
	}
	return nil
}
