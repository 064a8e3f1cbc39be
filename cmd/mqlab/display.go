package main

import (
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"mqlab/loadgen"
)

// display shows an experiment's progress: as a bar on a terminal, and elsewhere as a line for each repetition.
type display struct {
	out      io.Writer
	terminal bool
	began    time.Time
	// printed is the time of the latest line.
	printed time.Time
	// bars and bar are created by the first call of progress.
	bars   *mpb.Progress
	bar    *mpb.Bar
	latest atomic.Pointer[loadgen.Progress]
}

const (
	barSteps = 1000
	barWidth = 24
	// barMargins are the spaces on each side of the bar, and the last column, after which some terminals begin a new line.
	barMargins = 3
	// roundLineInterval spaces the lines of a gate, whose rounds may take a fraction of a second.
	roundLineInterval = 10 * time.Second
)

func newDisplay(out io.Writer) *display {
	file, ok := out.(*os.File)
	return &display{out: out, terminal: ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"}
}

func (d *display) notice(line string) {
	out := d.out
	if d.bars != nil {
		out = d.bars
	}
	fmt.Fprintln(out, "note:", line)
}

func (d *display) progress(p loadgen.Progress) {
	previous := d.latest.Swap(&p)
	if !d.terminal {
		due := previous == nil || previous.Done != p.Done || previous.Subject != p.Subject
		if p.Round > 0 {
			due = time.Since(d.printed) >= roundLineInterval
		}
		if due {
			fmt.Fprintln(d.out, position(p)+timeLeft(p))
			d.printed = time.Now()
		}
		return
	}
	if d.bars == nil {
		// Drawing uses the generator's CPU, so the refresh rate is low.
		d.began, d.bars = time.Now(), mpb.New(mpb.WithOutput(d.out), mpb.WithWidth(barWidth), mpb.WithRefreshRate(500*time.Millisecond))
		d.bar = d.bars.AddBar(barSteps+1, mpb.AppendDecorators(decor.Any(func(terminal decor.Statistics) string {
			// The bar gets only the columns that this text leaves.
			return barText(*d.latest.Load(), terminal.AvailableWidth-barWidth-barMargins)
		})))
	}
	if spent := time.Since(d.began); p.Left > 0 {
		d.bar.SetCurrent(int64(barSteps * spent.Seconds() / (spent + p.Left).Seconds()))
	}
}

func (d *display) close() {
	if d.bars != nil {
		d.bar.Abort(true)
		d.bars.Wait()
	}
}

func position(p loadgen.Progress) string {
	if p.Round > 0 {
		return fmt.Sprintf("round %d", p.Round)
	}
	if p.Total == 0 {
		return fmt.Sprintf("%s: repetition %d", p.Subject, p.Done+1)
	}
	return fmt.Sprintf("%s: repetition %d of %d", p.Subject, p.Done+1, p.Total)
}

func timeLeft(p loadgen.Progress) string {
	if p.Left == 0 {
		return ""
	}
	left := max(p.Left.Round(time.Second), time.Second)
	if p.Round > 0 {
		return fmt.Sprintf(", at most %v left", left)
	}
	return fmt.Sprintf(", about %v left", left)
}
