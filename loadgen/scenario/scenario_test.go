package scenario

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/spec"
)

const (
	schemaFile = "../../docs/scenario.schema.json"
	manual     = "../../docs/scenarios.md"
)

func load(t *testing.T, name string, flags ...Override) *Scenario {
	t.Helper()
	s, err := Load(name, flags...)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
}

func TestBuiltinsAreWhatTheyClaim(t *testing.T) {
	want := map[string]string{ // publishers/subscribers of each case, then the first's driver, duration and repetitions
		"bench-0":      "0/0 paho 10s 10",
		"bench-100":    "50/50 paho 10s 10",
		"bench-1000":   "500/500 paho 10s 10",
		"roles":        "0/0 0/100 0/1000 100/0 1000/0 50/50 500/500 paho 10s 30",
		"one-shot":     "30/70 paho 151ms 10",
		"pairs":        "1000/1000 paho 30s 3",
		"fan-out":      "1/1000 paho 30s 3",
		"fan-in":       "1000/5 paho 30s 3",
		"connections":  "0/10000 native 30s 3",
		"churn":        "0/1000 paho 500ms 3",
		"amqp-queue":   "70/30 amqp091 10s 10",
		"amqp-fan-out": "1/100 amqp091 10s 10",
		"amqp-study":   "0/0 7/3 70/30 700/300 amqp091 10s 10",
	}
	for name, want := range want {
		parsed := (*config.Scenario)(load(t, name))
		var got string
		for _, c := range parsed.Cases() {
			got += fmt.Sprintf("%d/%d ", c.Load.Clients(spec.Publisher), c.Load.Clients(spec.Subscriber))
		}
		first := parsed.Cases()[0].Load
		if got += fmt.Sprint(first.Driver, " ", first.Duration, " ", parsed.Setup().Repeat); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}

func TestAPrintedBuiltinIsAFileToStartFrom(t *testing.T) {
	path := filepath.Join(t.TempDir(), "my load.yaml")
	for _, name := range Builtins() {
		s := load(t, name)
		if err := os.WriteFile(path, s.YAML(), 0o600); err != nil {
			t.Fatal(err)
		}
		if again := load(t, path).YAML(); !bytes.Equal(again, s.YAML()) || s.Description() == "" {
			t.Errorf("%s printed\n%s\nand then\n%s", name, s.YAML(), again)
		}
	}
}

func TestLoadSaysWhatItCouldNotFind(t *testing.T) {
	for name, want := range map[string]string{"fanout": `did you mean "fan-out"`, "nowhere/x.yaml": "mqlab scenarios", t.TempDir(): "is a folder"} {
		if _, err := Load(name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
}

func TestTheSchemaAgreesWithTheReader(t *testing.T) {
	schema, err := jsonschema.NewCompiler().Compile(schemaFile)
	if err != nil {
		t.Fatal(err)
	}
	check := func(text []byte, valid bool) {
		t.Helper()
		data, err := yaml.YAMLToJSON(text)
		if err != nil {
			t.Fatal(err)
		}
		value, err := jsonschema.UnmarshalJSON(bytes.NewReader(data))
		if err != nil {
			t.Fatal(err)
		}
		_, byReader := config.Parse("s.yaml", text)
		if bySchema := schema.Validate(value); (bySchema == nil) != valid || (byReader == nil) != valid {
			t.Errorf("%s\nschema: %v\nreader: %v", text, bySchema, byReader)
		}
	}
	for _, name := range Builtins() {
		check(read(t, "builtin/"+name+".yaml"), true)
		check(load(t, name).YAML(), true)
	}
	examples := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(read(t, manual), -1)
	if len(examples) == 0 {
		t.Error("the manual has no examples")
	}
	for _, example := range examples {
		check(example[1], true)
	}
	for _, text := range []string{
		"clents: 1", "duration: 10", "qos: 3", "clients: -1", "rate: fast", "driver: x", "count: 1", "password: x", "topics: {a: b}",
		"groups: [{count: 1}]", "groups: [{role: publisher, repeat: 1}]", "cases: [{qos: 1}]", "sweep: {rate: 1}", "sweep: {a.role: [publisher]}",
	} {
		check([]byte(text), false)
	}
}

func TestTheManualHasEveryBuiltin(t *testing.T) {
	text := string(read(t, manual))
	for _, name := range Builtins() {
		if !regexp.MustCompile("(?m)^\\| [^|]*`" + name + "`").MatchString(text) {
			t.Errorf("no table has a row for %s", name)
		}
	}
}

func TestBuiltinsAndTheirSavedCasesHaveNoWarnings(t *testing.T) {
	for _, name := range Builtins() {
		var flags []Override
		if name == "durability" { // make bench-faults runs it on all of these
			for _, broker := range []string{"process", "mosquitto", "nats", "rabbitmq"} {
				flags = append(flags, Override{Key: "broker", Value: broker})
			}
		}
		for _, c := range (*config.Scenario)(load(t, name, flags...)).Cases() {
			saved, err := config.Parse("scenario.yaml", c.YAML)
			if err != nil {
				t.Fatal(err)
			}
			if warnings := slices.Concat(saved.Cases()[0].Warnings, c.Warnings); len(warnings) > 0 {
				t.Errorf("%s %s: %v", name, c.Name, warnings)
			}
		}
	}
}
