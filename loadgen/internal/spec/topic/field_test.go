package topic

import (
	"slices"
	"strings"
	"testing"
)

var twelfth = Client{Index: 12, Pair: 5, Group: "sensors", IDPrefix: "mq", Number: 40, Columns: map[string][]string{
	"site": {"oslo"}, "serial-no": slices.Concat(make([]string, 12), []string{"A{i}"}), "größe": {"XL"}, "id": {"x"},
}}

func TestAFieldHasTheSameValueInEveryKindOfTemplate(t *testing.T) {
	for template, want := range map[string]string{
		"{i}": "12", "{pair}": "5", "{i+1}": "13", "{i+0}": "12", "{i%5}": "2", "{i/5}": "2", "{pair%2}": "1",
		"{i+3%5}": "0", "{i%5+3}": "5", "{i/2%4+100}": "102", "{i:05}": "00012", "{i:01}": "12", "{i+1:010}": "0000000013",
		"{group}": "sensors", "{Group}": "sensors", "{client-id}": "mq40", "{clientId}": "mq40", "{id}": "x",
		"{site}": "oslo", "{SITE}": "oslo", "{Größe}": "XL", "a/{site}/{i}{pair}.b": "a/oslo/125.b",
		"{Serial No}": "A{i}", "{serial_no}/{i}": "A{i}/12", // a value is never read as a template
	} {
		if err := Check(template); err != nil {
			t.Error(err)
		}
		if filled, nth := Fill(template, twelfth), Nth(template, twelfth, 0); filled != want || nth != want {
			t.Errorf("%s: Fill gives %q and Nth %q, want %q", template, filled, nth, want)
		}
	}
}

func TestWhatIsNoFieldStaysTextAndIsPointedOut(t *testing.T) {
	for _, name := range []string{
		"i%0", "i/0", "i+", "i+-1", "i-1", "i*2", "i+01", "i:5", "i:0", "i:00", "i:065", "i:05d", "i:05+1", " i ", "i+99999999999", "I", "pairs", "0..9", "9..0", "town",
	} {
		template := "a{" + name + "}b"
		if got := Fill(template, twelfth); got != template {
			t.Errorf("%s became %q", template, got)
		}
		if hint := MistakeInFilled(template, twelfth); !strings.Contains(hint, "{"+name+"}") {
			t.Errorf("%s has the hint %q", template, hint)
		}
	}
}

func TestBracesAroundFieldsAreText(t *testing.T) {
	for template, want := range map[string]string{
		"": "", "{": "{", "}": "}", "{}": "{}", "i}": "i}", "{i": "{i", "}{i}{": "}12{", `{"a":{i},"b":{"c":"{site}"}}`: `{"a":12,"b":{"c":"oslo"}}`,
		"{3F2504E0-4F89}": "{3F2504E0-4F89}", strings.Repeat("{site}", 50): strings.Repeat("oslo", 50),
	} {
		if got, hint := Fill(template, twelfth), MistakeInFilled(template, twelfth); got != want || hint != "" {
			t.Errorf("%s: got %q and the hint %q, want %q", template, got, hint, want)
		}
	}
}

func TestARangeCanBePadded(t *testing.T) {
	if got, want := All([]string{"{site}/{9..10:03}"}, twelfth), []string{"oslo/009", "oslo/010"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestColumnName(t *testing.T) {
	for want, spellings := range map[string][]string{
		"client-id": {"client-id", "Client ID", "CLIENT_ID", "clientId", " client -_ id "},
		"username":  {"Username", "user name", "USER_NAME"},
		"cert-file": {"certfile", "Cert File"}, "key-file": {"KeyFile", "key_file"},
		"straße-2": {"Straße 2", "straße_2"}, "a.b": {"A.B", "a.b-", "-a.b"}, "a-b": {"a--b"}, "": {"", "-", " _"},
	} {
		for _, spelling := range append(spellings, want) {
			if got := ColumnName(spelling); got != want {
				t.Errorf("%q: got %q, want %q", spelling, got, want)
			}
		}
	}
}

func TestTextFields(t *testing.T) {
	got := TextFields(`{"a":"{Site}","b":{i},"c":{pair%2},"d":{0..9},"e":{},"f":{"g":"{client-id}{ip}"}}`)
	if want := []string{"Site", "client-id", "ip"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
