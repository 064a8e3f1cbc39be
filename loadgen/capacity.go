package loadgen

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"mqlab/internal/metric"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/search"
	"mqlab/loadgen/scenario"
	"mqlab/record"
)

// Search says what a capacity search varies, and how far. The zero value varies the rate.
type Search struct {
	// Vary is "rate", for each publisher, or "clients". The search starts from the scenario's value.
	Vary string
	// Max is the highest load to try; zero is no bound.
	Max float64
	// Precision ends the search when a load that failed is within this fraction of one that passed. Zero is 0.05.
	Precision float64
	// LongTrial is the length of the trial that confirms the answer. Zero is 15 times the scenario's duration up to 30 s,
	// and at least twice that duration. With a length up to that duration there is no such trial.
	LongTrial time.Duration
}

// Capacity finds the highest load that the broker sustains within the scenario's thresholds, and returns a result folder
// that holds the answer and every trial. Like Run, it may return a folder with an error.
func Capacity(ctx context.Context, s *scenario.Scenario, what Search, options Options) (dir string, err error) {
	settings, err := newSearchSettings((*config.Scenario)(s), what)
	if err != nil {
		return "", inputError{err}
	}
	e, err := openExperiment(ctx, settings.resolved, options, nil)
	if err != nil {
		return "", err
	}
	defer func() { dir, err = e.close(err) }()
	e.options.Notice(fmt.Sprintf("searching from %s %s for the highest that meets %s", settings.key, metric.Number(settings.loads.Start), strings.Join(thresholdTexts(settings.thresholds), ", ")))
	switch settings.resolved.Cases()[0].Load.Driver {
	case "amqp091":
		e.options.Notice("the amqp091 driver reaches its limit long before a fast broker does; --driver native --protocol amqp goes further")
	case "paho":
		e.options.Notice("the scenario asks for the paho driver, which reaches its limit long before a fast broker does; --driver native goes further")
	}

	e.capacity = &record.Capacity{Key: settings.key, Thresholds: thresholdTexts(settings.thresholds), Limit: "it did not finish"}
	t := &trials{experiment: e, searchSettings: settings}
	result, err := settings.loads.Find(func(load float64, stage search.Stage) (search.Verdict, error) { return t.try(ctx, load, stage) })
	if err != nil {
		return "", err
	}
	if result.Load > 0 {
		e.capacity.Load, e.capacity.AtLeast = &result.Load, result.AtLeast
	}
	e.capacity.Limit = "the highest load that it was allowed to try passed"
	for _, trial := range e.capacity.Trials {
		if trial.Load == result.Above && !trial.Passed {
			e.capacity.Limit = fmt.Sprintf("at %s %s, %s", settings.key, metric.Number(trial.Load), trial.Reason)
		}
	}
	if err := e.writeIndex(); err != nil || result.Load > 0 || !result.AtLeast {
		return "", err
	}
	return "", errors.New("nothing can be said of the broker: " + e.capacity.Limit)
}
