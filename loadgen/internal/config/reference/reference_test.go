package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mqlab/loadgen/internal/config/key"
)

func TestTheGeneratedFilesAreUpToDate(t *testing.T) {
	for name, generate := range files {
		want, err := generate()
		if err != nil {
			t.Fatalf("docs/%s: %v", name, err)
		}
		got, err := os.ReadFile(filepath.Join(top, "docs", name))
		if err != nil || strings.ReplaceAll(string(got), "\r\n", "\n") != want {
			t.Errorf("docs/%s is out of date (%v); run: %s", name, err, command)
		}
	}
}

func TestTheHelpNamesTheDefaultsThatApply(t *testing.T) {
	defaults, err := appliedDefaults()
	if err != nil {
		t.Fatal(err)
	}
	inHelp := regexp.MustCompile(`\(default ([^;,)]+)`)
	meanings := keyMeanings()
	for _, k := range key.All {
		if m := inHelp.FindStringSubmatch(k.Help); m != nil && m[1] != defaults[k.Name] && code(m[1]) != meanings[k.Name].byDefault {
			t.Errorf("the help of %s gives the default %s, but it is %q", k.Name, m[1], defaults[k.Name])
		}
	}
}

func TestWhatIsNotDescribedIsAnError(t *testing.T) {
	fails := func(want string) func(string, error) {
		return func(_ string, err error) {
			t.Helper()
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	}
	meanings := keyMeanings()
	meanings["rates"] = meanings["rate"]
	delete(meanings, "rate")
	fails("the key rate needs")(keysPage(meanings))
	fails("rates is listed or described, but is not a key")(keysPage(meanings))
	fails("the metric published has 0 descriptions")(metricsPage(metricSections[1:]))
	fails("the metric published has 2 descriptions")(metricsPage(slices.Concat(metricSections, metricSections[:1])))
	for source, want := range map[string]string{
		"// Group.\nconst (\nNew = `new`\n)":                                  "New must be",
		"// Group.\nconst (\n// New is given when it is.\nNew = `new`\n)":     "New must be",
		"const (\n// New is given when it is.\n//\n// Act.\nNew = \"new\"\n)": "no comment",
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, "w.go"), []byte("package warning\n"+source), 0o644); err != nil {
			t.Fatal(err)
		}
		fails(want)(warningsPage(dir))
	}
}
