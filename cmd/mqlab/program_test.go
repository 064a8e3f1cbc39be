package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"mqlab/internal/testenv"
)

// program is the static mqlab that these tests run, as a user would. It lays out and draws every chart, but with very few pixels,
// since full charts would take most of a short run's CPU time. exactProgram is built from the unchanged source, for tests that look at charts.
var program, exactProgram string

func TestMain(m *testing.M) {
	// These tests mostly wait for a program, so three times as many run at once as -parallel says, up to a limit.
	flag.Parse()
	parallel, _ := strconv.Atoi(flag.Lookup("test.parallel").Value.String()) // the flag is an integer
	_ = flag.Set("test.parallel", strconv.Itoa(max(parallel, min(3*parallel, 16))))

	dir, err := os.MkdirTemp("", "mqlab-test-")
	if err == nil {
		exactProgram, err = testenv.Build("mqlab/cmd/mqlab", filepath.Join(dir, "exact"))
	}
	if err == nil {
		program, err = buildWithSmallCharts(dir)
	}
	code := 1
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	} else {
		code = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

// buildWithSmallCharts builds mqlab with another value for the constant that holds the charts' resolution.
func buildWithSmallCharts(dir string) (string, error) {
	original, err := filepath.Abs("../../analysis/internal/chart/frame.go")
	if err != nil {
		return "", err
	}
	source, err := os.ReadFile(original)
	if err != nil {
		return "", err
	}
	resolution := regexp.MustCompile(`\bdpi += \d+`)
	if len(resolution.FindAll(source, -1)) != 1 {
		return "", fmt.Errorf("%s does not declare the constant dpi", original)
	}
	changed, overlayFile := filepath.Join(dir, "frame.go"), filepath.Join(dir, "overlay.json")
	overlay, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{original: changed}})
	err = errors.Join(err, os.WriteFile(changed, resolution.ReplaceAll(source, []byte("dpi = 12")), 0o600), os.WriteFile(overlayFile, overlay, 0o600))
	if err != nil {
		return "", err
	}
	return testenv.Build("mqlab/cmd/mqlab", dir, "-overlay", overlayFile)
}
