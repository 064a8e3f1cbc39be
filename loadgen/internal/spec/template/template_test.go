package template

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"mqlab/loadgen/internal/spec/topic"
)

func clientWith(value string) topic.Client {
	return topic.Client{Index: 7, Columns: map[string][]string{"v": {value}}}
}

// fill returns a template's text for a client, with the lowest value of each number. It returns the error that would stop a run.
func fill(text string, c topic.Client) (string, error) {
	t, err := Parse(text, c)
	if err != nil {
		return "", err
	}
	values, out := t.Values(c), t.Head
	for _, f := range t.Fields {
		if f.Kind == Client {
			out += values[f.Slot] + f.After
		} else {
			out += string(f.Number.Format(new(NumberSpace), f.Number.Low)) + f.After
		}
	}
	return out, t.CheckValues(values)
}

func TestValuesAreEscapedOnlyInsideJSONStrings(t *testing.T) {
	for text, want := range map[string]string{
		`{"a":"{v}","b":{v}}`:        `{"a":"\"<é>\"","b":"<é>"}`,
		`[ {"{v}":[{i},{i+1}]} ]`:    `[ {"\"<é>\"":[7,8]} ]`,
		`{"a\"\\":"\"{v}"}`:          `{"a\"\\":"\"\"<é>\""}`,
		"{\"a\":1}\n{\"a\":\"{v}\"}": "{\"a\":1}\n" + `{"a":"\"<é>\""}`,
		`"{v}"`:                      `"\"<é>\""`,
		`{v}`:                        `"<é>"`,
		`cpu,host="{v}" load={i}`:    `cpu,host=""<é>"" load=7`,
		`{{i}} {} }{ {0..9} {i`:      `{7} {} }{ {0..9} {i`,
	} {
		if got, err := fill(text, clientWith(`"<é>"`)); got != want || err != nil {
			t.Errorf("%s gives %s, want %s: %v", text, got, want, err)
		}
	}
}

func TestNoValueBreaksTheJSON(t *testing.T) {
	pieces := []string{`"`, `\`, "\n", "\x00", "\x1f", "\u2028", "é", ",", ":", "{", "}", "[", "]", " ", "0", "1", "-", ".", "e", "true", `"x"`, "{i}", `\u00`, `,"admin":1`}
	random, accepted := rand.New(rand.NewPCG(1, 2)), 0
	for range 5000 {
		value := ""
		for range random.IntN(4) {
			value += pieces[random.IntN(len(pieces))]
		}
		var got map[string]string
		if text, err := fill(`{"a":"<{v}>"}`, clientWith(value)); err != nil || json.Unmarshal([]byte(text), &got) != nil || len(got) != 1 || got["a"] != "<"+value+">" {
			t.Fatalf("%q in a string gives %s: %v", value, text, err)
		}
		for _, unquoted := range []string{`{"a":{v}}`, `{"a":-{v}.5}`, `{"a":{v}{random 0..9}}`, `{"a":[{v},{v}]}`} {
			var members map[string]json.RawMessage
			if text, err := fill(unquoted, clientWith(value)); err == nil {
				if accepted++; json.Unmarshal([]byte(text), &members) != nil || len(members) != 1 {
					t.Fatalf("%q in %s is accepted, and gives %s", value, unquoted, text)
				}
			}
		}
	}
	if accepted < 500 {
		t.Errorf("only %d values were accepted outside strings", accepted)
	}
}

func TestABadTemplateIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		`{stamp}{stamp}`:                    "twice",
		`{"id":{stamp}}`:                    `write "{stamp}"`,
		`{"at":{time iso}}`:                 `write "{time iso}"`,
		`{"n":{i:05}}`:                      `gives "00007"`,
		`{"n":{v}}`:                         `gives "21,5"`,
		`{"n":-{random -1..1}}`:             `gives "--1"`,
		`{"n":{seq}5}`:                      `gives "05"`,
		`{"a":"\u00{i}{i}"}`:                "inside a JSON escape",
		`{random}`:                          "{random 0..100}",
		`{random 1-5}`:                      "{random 0..100}",
		`{random(1,5)}`:                     "{random 0..100}",
		`{random 5..1}`:                     "backwards",
		`{random 0..1234567890123456789}`:   "18 digits",
		`{Password}`:                        "never a field",
		`{username}`:                        "set username",
		strings.Repeat("{seq}", 6):          "add {stamp}",
		strings.Repeat("{i},", maxFields+1): "10000 fields",
	} {
		if _, err := fill(text, clientWith("21,5")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: got %v, want %s", text, err, want)
		}
	}
}

func TestProbableMistakes(t *testing.T) {
	for text, want := range map[string]string{
		`{"a":{"b":{seq}},"c":{},"d":"${random 1..5}"}`: "",
		`up{job="a"} 1`:       "",
		`[1] started {i}`:     "",
		`p {color: red}`:      "",
		`{"a":"{Stamp}"}`:     "write {stamp}",
		`{"a":"{timestamp}"}`: "{timestamp} is not a field",
		`{"a":"{15..30}"}`:    "write {random 15..30}",
		`{"a":"{{seq}}"}`:     "one pair",
		`{"a":"${i}"}`:        "the $",
		`{"a":"%TIMESTAMP%"}`: "not how mqlab writes a field",
		`{"a":{seq},}`:        "not valid: on line 1",
		`{"a":{seq}`:          "is missing",
		`{a:{seq}}`:           "not valid",
		`{'a':{seq}}`:         "not valid",
	} {
		parsed, err := Parse(text, clientWith(""))
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		if got := strings.Join(parsed.Mistakes(), "; "); !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func TestNumbersAreWrittenAsFmtDoesAndReadBack(t *testing.T) {
	whole := newNumber(0, 1e8, 0)
	for half := range int64(1e4) { // each half of eight digits is worked out by itself
		if got, want := string(whole.Format(new(NumberSpace), half*10001)), fmt.Sprint(half*10001); got != want {
			t.Fatalf("%s is written as %s", want, got)
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 20000 {
		value, decimals := (random.Int64N(2e18-1)-1e18+1)>>random.IntN(63), random.IntN(maxDigits)
		want := fmt.Sprintf("%0*d", decimals+1, max(value, -value))
		if decimals > 0 {
			want = want[:len(want)-decimals] + "." + want[len(want)-decimals:]
		}
		if value < 0 {
			want = "-" + want
		}
		n, above := newNumber(value, value, decimals), newNumber(value+1, value+2, decimals)
		got := n.Format(new(NumberSpace), value)
		if string(got) != want || n.Scan(got, n.Digits) != len(got) || above.Scan(got, maxDigits) != 0 {
			t.Fatalf("%d with %d decimals is %s, want %s; %d bytes of it are read back", value, decimals, got, want, n.Scan(got, n.Digits))
		}
	}
}
