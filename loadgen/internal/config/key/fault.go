package key

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"mqlab/internal/lazy"
	"mqlab/internal/quantity"
	"mqlab/loadgen/internal/spec"
)

// NoFault is the value of the key fault in a load that has none.
const NoFault = "none"

const faultForm = `write ACTION [node N | GROUP] at TIME [for TIME], as in "kill at 3s for 1s"`

// faultKeys say what is broken on purpose, and whether the clients come back.
var faultKeys = []Key{
	{Name: "fault", Scope: Load, List: true, Default: NoFault, Syntax: fault, Help: `what to break, as in "kill at 3s for 1s", "pause node 2 at 5s for 10s" or "reset GROUP at 2s"; also stop, power-loss and cut`, Set: func(f *Fields, v Value) {
		if v.Fault != nil {
			f.Load.Faults = append(f.Load.Faults, *v.Fault)
		}
	}},
	// It has no Default, since that depends on the faults.
	{Name: "reconnect", Scope: Client, Syntax: boolean, Help: "clients come back after a lost connection (default: only in a load with a fault)", Set: func(f *Fields, v Value) { f.Group.Reconnect = v.isTrue() }},
}

var fault = Syntax{Placeholder: "FAULT", jsonTypes: []string{"string"}, pattern: `^\s*([nN]one\s*$|[A-Za-z].*\s[aA][tT]\s+\+?[0-9.])`, Read: func(written string) (Value, error) {
	if _, err := text("").Read(written); err != nil {
		return Value{}, err
	}
	if written = strings.TrimSpace(written); strings.EqualFold(written, NoFault) {
		return Value{Text: NoFault}, nil
	}
	f, err := readFault(written)
	if err != nil {
		return Value{}, fmt.Errorf("%.60q: %w", written, err)
	}
	return Value{Text: FormatFault(f), Fault: &f}, nil
}}

// FormatFault returns a fault's canonical text.
func FormatFault(f spec.Fault) string {
	text := string(f.Action)
	if f.Node > 0 {
		text += fmt.Sprintf(" node %d", f.Node)
	} else if f.Group != "" {
		text += " " + f.Group
	}
	if text += " at " + quantity.FormatSeconds(f.At.Seconds()); f.For > 0 {
		text += " for " + quantity.FormatSeconds(f.For.Seconds())
	}
	return text
}

var (
	actions = []string{string(spec.Stop), string(spec.Kill), string(spec.PowerLoss), string(spec.Pause), string(spec.Reset), string(spec.Cut)}
	// otherActions maps other tools' words to the actions that they probably mean.
	otherActions = map[string]spec.Action{
		"restart": spec.Stop, "term": spec.Stop, "sigterm": spec.Stop, "shutdown": spec.Stop, "crash": spec.Kill, "sigkill": spec.Kill,
		"power": spec.PowerLoss, "freeze": spec.Pause, "hang": spec.Pause, "sigstop": spec.Pause, "disconnect": spec.Reset,
		"partition": spec.Cut, "blackhole": spec.Cut,
	}

	// The patterns' \pZ takes in the no-break spaces of text that was copied from a page.
	firstWord = lazy.Regexp(`(?is)^(power[\pZ_-]?loss\b|[^\s\pZ]*)(.*)$`)
	// faultTimes takes the last "at", since a group's name may have that word.
	faultTimes  = lazy.Regexp(`(?is)^(.*)[\s\pZ]at[\s\pZ]+(.+?)(?:[\s\pZ]+for(?:[\s\pZ]+(.*))?)?$`)
	endsInFor   = lazy.Regexp(`(?i)[\s\pZ]for$`)
	lengthFirst = lazy.Regexp(`(?i)(^|[\s\pZ])for[\s\pZ]+[0-9.]+[\s\pZ]*(ms|s|m|h)$`)
	nodeSubject = lazy.Regexp(`(?is)^node[\s\pZ]+([-+0-9].*)$`)
	secondFault = lazy.Regexp(`(?is)[\s\pZ]at[\s\pZ]+[0-9].*[\s\pZ,;](` + strings.Join(actions, "|") + `)[\s\pZ]`)
)

func readFault(text string) (f spec.Fault, err error) {
	words := firstWord().FindStringSubmatch(text)
	if f.Action, err = readAction(words[1]); err != nil {
		return f, err
	}
	parts := faultTimes().FindStringSubmatch(words[2])
	switch {
	case secondFault().MatchString(text):
		return f, errors.New("give each fault its own flag or list entry")
	case parts == nil || endsInFor().MatchString(text):
		return f, fmt.Errorf("a time is missing; %s", faultForm)
	}
	if f.At, err = readFaultTime(parts[2]); err != nil {
		return f, err
	}
	if f.For, err = readFaultTime(cmp.Or(parts[3], "0")); err != nil {
		return f, err
	}
	subject := strings.TrimSpace(parts[1])
	switch node := nodeSubject().FindStringSubmatch(subject); {
	case node != nil:
		v, err := nodeNumber.Read(node[1])
		if err != nil {
			return f, fmt.Errorf("nodes are numbered from 1, and %w", err)
		}
		f.Node = v.count()
	case lengthFirst().MatchString(subject):
		return f, fmt.Errorf(`"for" goes after "at"; %s`, faultForm)
	case subject != "" && f.Action.OnBroker():
		return f, fmt.Errorf(`%s acts on the broker, so only "node N" may stand before "at"; a group is for reset and cut`, f.Action)
	default:
		f.Group = subject
	}
	if f.For == 0 && (f.Action == spec.Pause || f.Action == spec.Cut) {
		example := f
		example.For = time.Second
		return f, fmt.Errorf("a %s needs a length above 0, as in %.80q", f.Action, FormatFault(example))
	}
	return f, nil
}

func readAction(word string) (spec.Action, error) {
	word = strings.ToLower(word)
	switch {
	case slices.Contains(actions, word):
		return spec.Action(word), nil
	case strings.HasPrefix(word, "power") && strings.HasSuffix(word, "loss"):
		return spec.PowerLoss, nil
	}
	advice := cmp.Or(Suggest(cmp.Or(string(otherActions[word]), word), append([]string{NoFault}, actions...)), "; "+faultForm)
	return "", fmt.Errorf("the action is not one of %s%s", strings.Join(actions, ", "), advice)
}

func readFaultTime(text string) (time.Duration, error) {
	v, err := duration(0, MaxSeconds).Read(text)
	if err != nil {
		if strings.Contains(text, "..") {
			err = fmt.Errorf("a fault takes a time and a length, not a range; %s", faultForm)
		}
		return 0, err
	}
	return v.duration(), nil
}
