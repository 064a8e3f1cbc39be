package config

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/template"
)

func publisherWith(t *testing.T, pairs ...string) *spec.Group {
	t.Helper()
	return &onlyLoad(t, "groups: [{role: publisher, count: 2}]", pairs...).Groups[0]
}

func TestATemplateSetsItsGroupsSizes(t *testing.T) {
	identities := "identities=" + write(t, "ids.csv", "Site Name\nx\n\"a\"\"b\"\n")
	for payload, want := range map[string]string{
		`{"s":"{site name}"}`:      "9..12 false",
		`{stamp} {random -5..100}`: "34..36 true",
		`{i}`:                      "1..1 false",
	} {
		pairs := []string{"payload=" + payload}
		if strings.Contains(payload, "site") {
			pairs = append(pairs, identities)
		}
		g := publisherWith(t, pairs...)
		equal(t, payload, fmt.Sprintf("%d..%d %v", g.MinSize, g.MaxSize, g.Stamped()), want)
	}
}

func TestAValueThatWouldBreakTheJSONIsRefusedWithItsRow(t *testing.T) {
	identities := write(t, "ids.csv", "name;level\na;1.5\nb;n/a\n")
	for _, want := range []string{"ids.csv:3", `"n/a"`} {
		refused(t, "groups: [{role: publisher, count: 2}]", []string{"identities=" + identities, `payload={"level":{level}}`}, "--payload", want)
	}
}

func TestAPayloadFileReadsAsPeopleSaveIt(t *testing.T) {
	const want = "{\n\t\"unit\": \"°C\",\n\t\"id\": \"{stamp}\"\n}"
	wide := func(order binary.AppendByteOrder, text string) (out []byte) {
		for _, unit := range utf16.Encode([]rune(text)) {
			out = order.AppendUint16(out, unit)
		}
		return out
	}
	windows := strings.ReplaceAll(want+"\n", "\n", "\r\n")
	for name, saved := range map[string]string{
		"clean": want, "empty lines at the end": want + "\n\n", "CRLF": windows, "CR": strings.ReplaceAll(want, "\n", "\r"), "byte-order mark": "\ufeff" + windows,
		"UTF-16LE": string(wide(binary.LittleEndian, "\ufeff"+windows)), "UTF-16BE without a mark": string(wide(binary.BigEndian, want)),
	} {
		g := publisherWith(t, "payload-file="+write(t, "p.json", saved))
		equal(t, name, g.Payload, want)
		equal(t, name, g.TextStamp, true)
	}
}

func TestABinaryPayloadFileIsSentByteForByte(t *testing.T) {
	for name, data := range map[string]string{
		"image.png": "\x89PNG\r\n\x1a\n\x00{i}\n", "frame": "\x01\x00\x02\x00", "reading.PB": "\n\rhello, world!\n", "text.bin": "{stamp}\r\n",
	} {
		g := publisherWith(t, "payload-file="+write(t, name, data))
		equal(t, name, g.Payload, template.Verbatim([]byte(data)))
		equal(t, name, fmt.Sprint(g.MinSize, g.MaxSize, g.Stamped()), fmt.Sprint(len(data), len(data), false))
	}
}

func TestABadPayloadFileIsRefused(t *testing.T) {
	for path, want := range map[string]string{
		t.TempDir() + "/missing.json":                            "missing.json",
		write(t, "p.json", "\ufeff\r\n"):                         "empty",
		write(t, "p.json", "{\n\"unit\":\"\xb0C\"}"):             "line 2 has a byte that is not UTF-8",
		write(t, "p.txt", "{i}: 20 \xb0C"):                       "line 1 has a byte that is not UTF-8",
		write(t, "p.txt", strings.Repeat("x", maxPayloadFile+1)): "limit of 16 MiB",
	} {
		refused(t, "clients: 2", []string{"payload-file=" + path}, "--payload-file", want)
	}
}

func TestWarningsAboutPayloads(t *testing.T) {
	warnsOnce(t, "clients: 2", []string{`payload={"id":"{Stamp}"}`}, warning.ProbableMistake, "write {stamp}")
	warnsOnce(t, "clients: 2", []string{`text={"id":"{stamp}"}`}, warning.ProbableMistake, "use payload")
	warnsOnce(t, "clients: 2", []string{"payload={seq}", "expect-topics=pair/{pair}"}, warning.ProbableMistake, "put {stamp} in the payload")
}
