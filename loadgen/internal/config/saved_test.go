package config

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const clean = `# Mesure à Zürich – 5 €
description: Café
clients: 10
size: 1KiB
groups:
  - role: subscriber
    topics: a/#
  - role: publisher
    topics: a/{i}
`

func TestFilesAsPeopleSaveThem(t *testing.T) {
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	encode := func(e encoding.Encoding) string {
		text, err := e.NewEncoder().String(crlf)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	want := string(parse(t, clean).YAML())
	for name, text := range map[string]string{
		"byte-order mark":   "\ufeff" + clean,
		"CRLF":              crlf,
		"CR":                strings.ReplaceAll(clean, "\n", "\r"),
		"no last newline":   strings.TrimSpace(clean),
		"trailing blanks":   strings.ReplaceAll(clean, "\n", " \t\n\t\n"),
		"tabs after colons": strings.ReplaceAll(clean, ": ", ":\t"),
		"document marks":    "%YAML 1.2\n---\n" + clean + "...\n",
		"a last ---":        clean + "---\n",
		"UTF-16LE":          encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":          encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"unmarked UTF-16":   encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-32":            encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"Windows-1252":      strings.Replace(encode(charmap.Windows1252), "Caf\xe9", `"Caf\u00e9"`, 1),
		"JSON": `{"$schema":"x.json","description":"Caf\u00e9","clients":10,"size":1024,` + "\n\t" +
			`"groups":[{"role":"subscriber","topics":["a\/#"]},{"role":"publisher","topics":"a/{i}"}]}`,
		"anchors": "description: >\n  Café\nclients: '10'\nsize: !!int 1024\nx-base: &base {role: publisher, topics: 'a/{i}'}\n" +
			"groups:\n- <<: *base\n  role: subscriber\n  topics: a/#\n- *base\n",
	} {
		t.Run(name, func(t *testing.T) { equal(t, "YAML", string(parse(t, text).YAML()), want) })
	}
}

func TestAnyTextSurvivesBeingWritten(t *testing.T) {
	for _, text := range []string{
		"null", "~", "true", "010", "1e3", " a ", "a: b", "a #b", "- a", "{a}", "[a]", "*a", "&a", "!a", "|", "%a", "@a", "a'b\"c", `a\n`,
		"a\nb\n", "a\tb", "\x1b[0m", "é€😀", "\u2028", "\ufeff", "a,b", "<<", "a<<b", "a  b", "...", "---", "a:",
	} {
		equal(t, "text", onlyLoad(t, "qos: 0", "text="+text).Groups[1].Text, text)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		clean, everything, "cases: [{name: a, publishers: 0}, {name: b, groups: []}]\nsweep: {clients: [1, 2], publishers.text: [a, 'b,c']}",
		"broker: [a=rabbitmq, 'amqp://u:p@localhost']\nexchange: default\nack-every: 1\nmessages: 3\narg: ['', -v]",
		"x-a: &a {role: publisher, count: 3}\ngroups: [*a, {<<: *a, count: 0}]", `{"rate": "max", "topics": ["a", "b"]}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if text := string(data); strings.Contains(text, "password-") || strings.Contains(text, "env") {
			t.Skip("would read the machine's files or variables")
		}
		s, err := Parse("s.yaml", data)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "s.yaml:") {
				t.Fatalf("the error names no line: %v", err)
			}
			return
		}
		checkRoundTrip(t, s)
		for _, c := range s.Cases() {
			for g, group := range c.Load.Groups {
				if group.Count > 0 && len(topicsOf(&c.Load, g, group.Count-1)) == 0 {
					t.Fatalf("%s has no topics", group.Name)
				}
			}
		}
	})
}
