package key

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"mqlab/internal/lazy"
	"mqlab/internal/metric"
	"mqlab/internal/quantity"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/topic"
)

// Value is what a key was set to.
type Value struct {
	// Text is the canonical form: values that mean the same have the same text.
	Text string
	// Spans are its numbers, in the syntax's Unit: one for a number or a range, several for steps.
	Spans []Span
	// Fault is the value of the key fault. It is nil for NoFault.
	Fault *spec.Fault
}

func (v Value) number() float64         { return v.Spans[0].From }
func (v Value) count() int              { return int(v.number()) }
func (v Value) duration() time.Duration { return quantity.Duration(v.number()) }
func (v Value) isTrue() bool            { return v.Text == "true" }

// Span is a range. For a plain number, From equals To.
type Span struct{ From, To float64 }

// Syntax is a way of writing values.
type Syntax struct {
	// Placeholder stands for a value in help. It is empty for true or false.
	Placeholder string
	Unit        string
	Read        func(text string) (Value, error)

	jsonTypes, choices []string
	pattern            string
	minimum, maximum   *float64
}

// Bounds returns the limits of a number that is written without a unit. Each is zero where there is none.
func (s Syntax) Bounds() (lowest, highest float64) {
	if s.minimum != nil {
		lowest = *s.minimum
	}
	if s.maximum != nil {
		highest = *s.maximum
	}
	return lowest, highest
}

type reader = func(string) (float64, error)

func numeric(placeholder, unit string, read reader, format func(float64) string, minimum, maximum float64) Syntax {
	return Syntax{Placeholder: placeholder, Unit: unit, jsonTypes: []string{"number", "string"}, pattern: `^\s*\+?[0-9.]`, minimum: &minimum, maximum: &maximum,
		Read: func(text string) (Value, error) {
			n, err := read(text)
			switch {
			case err != nil:
				return Value{}, err
			case n < minimum:
				return Value{}, fmt.Errorf("%.40s is too small; the minimum is %s", text, format(minimum))
			case n > maximum:
				return Value{}, fmt.Errorf("%.40s is over the limit of %s", text, format(maximum))
			}
			return Value{Text: format(n), Spans: []Span{{n, n}}}, nil
		}}
}

func count(minimum, maximum float64) Syntax {
	return numeric("N", "", quantity.Count, quantity.FormatNumber, minimum, maximum)
}

func duration(minimum, maximum float64) Syntax {
	s := numeric("DURATION", "s", quantity.Seconds, quantity.FormatSeconds, minimum, maximum)
	s.maximum = new(0.0) // 0 is the only duration that needs no unit
	s.pattern = `^\s*(0|[0-9.].*[a-zA-Z])\s*$`
	return s
}

func size(minimum, maximum float64) Syntax {
	return numeric("SIZE", "bytes", quantity.Size, quantity.FormatSize, minimum, maximum)
}

// ranged extends a syntax to read a range A..B too.
func ranged(s Syntax) Syntax {
	one := s.Read
	s.Read = func(text string) (Value, error) {
		from, to, isRange := strings.Cut(text, "..")
		a, err := one(from)
		if err != nil || !isRange {
			return a, err
		}
		b, err := one(to)
		if err != nil || a.Text == b.Text {
			return b, err
		}
		return Value{Text: a.Text + ".." + b.Text, Spans: []Span{{a.Spans[0].From, b.Spans[0].From}}}, nil
	}
	return s
}

// NotSampled stands in the place of a node that has no process or container to sample.
const NotSampled = "none"

// perNode extends a syntax to read a value for each of a broker's nodes, with commas between them.
func perNode(s Syntax) Syntax {
	one := s.Read
	if s.pattern != "" {
		s.pattern += `|^\s*` + NotSampled
	}
	s.Read = func(text string) (Value, error) {
		texts := strings.Split(text, ",")
		for i := range texts {
			if texts[i] = strings.TrimSpace(texts[i]); texts[i] != NotSampled {
				v, err := one(texts[i])
				if err != nil {
					return Value{}, err
				}
				texts[i] = v.Text
			}
		}
		return Value{Text: strings.Join(texts, ",")}, nil
	}
	return s
}

var (
	perSecond = numeric("RATE", "/s", quantity.Rate, quantity.FormatRate, 0, 1e8)
	percent   = numeric("PERCENT", "%", quantity.Percent, func(n float64) string { return quantity.FormatNumber(n) + "%" }, 0, 100)
	cores     = numeric("N", "", quantity.Number, quantity.FormatNumber, MinCPUs, 4096)
	boolean   = Syntax{jsonTypes: []string{"boolean"}, Read: readBoolean}
	seed      = Syntax{Placeholder: "N", jsonTypes: []string{"integer"}, Read: readSeed}
	rate      = Syntax{Placeholder: "RATE", Unit: "/s", jsonTypes: []string{"number", "string"}, pattern: `^\s*(\+?[0-9.]|max)`, minimum: new(0.0), Read: readRate}
)

var nodeNumber = count(1, 1000)

var template = text("TEMPLATE", notEmpty, plainText, topic.Check)

// period reads the two times of FROM..TO.
var period = Syntax{Placeholder: "FROM..TO", Unit: "s", jsonTypes: []string{"string"}, pattern: `^\s*[0-9.].*\.\.`, Read: func(text string) (Value, error) {
	v, err := ranged(duration(0, MaxSeconds)).Read(text)
	if err == nil && v.Spans[0].From >= v.Spans[0].To {
		err = fmt.Errorf("%.40q is not a time followed by a later one, such as 2s..5s", text)
	}
	return v, err
}}

func readBoolean(text string) (Value, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "true", "yes", "on":
		return Value{Text: "true"}, nil
	case "false", "no", "off":
		return Value{Text: "false"}, nil
	}
	return Value{}, fmt.Errorf("%.40q is not true or false", text)
}

func readSeed(text string) (Value, error) {
	n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	if err != nil {
		return Value{}, fmt.Errorf("%.40q is not a whole number of up to 18 digits, such as 42", text)
	}
	return Value{Text: strconv.FormatInt(n, 10)}, nil
}

func readRate(text string) (Value, error) {
	if strings.EqualFold(strings.TrimSpace(text), "max") {
		return Value{Text: "max"}, nil
	}
	steps := strings.SplitN(text, " then ", maxSteps+1)
	if len(steps) > maxSteps {
		return Value{}, fmt.Errorf("the steps are over the limit of %d", maxSteps)
	}
	var spans []Span
	for i, step := range steps {
		v, err := ranged(perSecond).Read(step)
		if err != nil {
			return Value{}, err
		}
		steps[i], spans = v.Text, append(spans, v.Spans...)
	}
	return Value{Text: strings.Join(steps, " then "), Spans: spans}, nil
}

// choice reads one of a few words. Each argument is a word followed by its other spellings, separated by spaces.
func choice(words ...string) Syntax {
	var names []string
	for _, w := range words {
		names = append(names, strings.Fields(w)[0])
	}
	return Syntax{Placeholder: strings.Join(names, "|"), choices: names, Read: func(text string) (Value, error) {
		for i, w := range words {
			if slices.Contains(strings.Fields(w), strings.ToLower(strings.TrimSpace(text))) {
				return Value{Text: names[i]}, nil
			}
		}
		return Value{}, fmt.Errorf("%.40q is not one of %s", text, strings.Join(names, ", "))
	}}
}

// text reads any text that passes the checks.
func text(placeholder string, checks ...func(string) error) Syntax {
	return Syntax{Placeholder: placeholder, jsonTypes: []string{"string", "number", "boolean"}, Read: func(text string) (Value, error) {
		if strings.ContainsRune(text, utf8.RuneError) {
			return Value{}, errors.New("the value is not UTF-8, so its characters are uncertain; save or type it as UTF-8")
		}
		if strings.ContainsRune(text, 0) {
			return Value{}, errors.New("the value holds a NUL character")
		}
		for _, check := range checks {
			if err := check(text); err != nil {
				return Value{}, err
			}
		}
		return Value{Text: text}, nil
	}}
}

// line reads text as one line: it replaces each run of white space with one space.
var line = Syntax{Placeholder: "TEXT", jsonTypes: []string{"string", "number", "boolean"}, Read: func(s string) (Value, error) {
	return text("", plainText).Read(strings.Join(strings.Fields(s), " "))
}}

func notEmpty(text string) error {
	if text == "" {
		return errors.New("the value is empty")
	}
	return nil
}

func plainText(text string) error {
	if err := topic.CheckText(text); err != nil {
		return fmt.Errorf("%.60q %w", text, err)
	}
	return nil
}

func threshold(text string) error {
	_, err := metric.ParseThreshold(text)
	return err
}

func ipAddress(text string) error {
	if _, err := netip.ParseAddr(text); err != nil {
		return fmt.Errorf("%.60q is not an IP address, such as 127.0.0.2", text)
	}
	return nil
}

func listenAddress(text string) error {
	_, port, err := net.SplitHostPort(text)
	if _, bad := strconv.ParseUint(port, 10, 16); err != nil || bad != nil {
		return fmt.Errorf("%.60q is not an address, such as 127.0.0.1:9090", text)
	}
	return nil
}

var variableName = lazy.Regexp(`^[A-Za-z_][A-Za-z0-9_.-]*(=|$)`)

func variable(text string) error {
	if !variableName().MatchString(text) {
		return errors.New("write NAME=VALUE, or NAME to pass on a variable of your own")
	}
	return nil
}
