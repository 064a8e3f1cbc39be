package config

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"mqlab/internal/document"
	"mqlab/internal/textfile"
	"mqlab/internal/warning"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/spec/template"
	"mqlab/loadgen/internal/spec/topic"
)

const (
	maxPayloadFile = 16 << 20
	// maxFilledPayload is the limit of the key size, which a template's fields must not take it over.
	maxFilledPayload = 128 << 20
)

// payloadFields are the fields that only a payload has. No column of an identities file can take their place.
var payloadFields = template.MessageFields()

// binaryExtensions mark the files that are sent byte for byte even if they could be text, as a short Protobuf message can.
var binaryExtensions = []string{".bin", ".binpb", ".pb", ".avro", ".cbor", ".msgpack"}

// readPayload sets a group's Payload from its payload-file, if it has one.
func (r *resolved) readPayload(keys settings, g *spec.Group) (err error) {
	if !keys.has("payload-file") {
		return nil
	}
	if g.Payload, err = r.inputs.payloads.get(keys.text("payload-file"), readPayloadFile); err != nil {
		return keys["payload-file"].errorf("%s: %w", keys.text("payload-file"), err)
	}
	return nil
}

// readPayloadFile returns the template in a text file, or one that stands for the bytes of any other file.
func readPayloadFile(path string) (string, error) {
	data, err := textfile.ReadAtMost(path, maxPayloadFile)
	if inPath := (*fs.PathError)(nil); errors.As(err, &inPath) {
		err = inPath.Err
	}
	switch {
	case err != nil:
		return "", err
	case len(data) > maxPayloadFile:
		return "", fmt.Errorf("the file is over the limit of %d MiB; for larger messages, use size", maxPayloadFile>>20)
	case len(data) > 0 && slices.Contains(binaryExtensions, strings.ToLower(filepath.Ext(path))):
		return template.Verbatim(data), nil
	}
	text := strings.TrimRight(document.Decode(data), "\n")
	// Binary data can pass for UTF-16 that has no byte-order mark, so such a file must also look like a template.
	wide := bytes.IndexByte(data, 0) >= 0
	marked := bytes.HasPrefix(data, []byte("\xff\xfe")) || bytes.HasPrefix(data, []byte("\xfe\xff"))
	meantAsText := template.LooksLikeJSON(text) || template.HasField(text) || !strings.ContainsFunc(text, isControl) && (len(topic.TextFields(text)) > 0 || topic.Fill(text, topic.Client{}) != text)
	switch bad := firstNotText(text, wide || marked); {
	case text == "" && (!wide || marked):
		return "", errors.New("the file is empty; for empty messages, use size 0")
	case bad < 0 && (!wide || marked || meantAsText):
		return text, nil
	case meantAsText:
		return "", fmt.Errorf("line %d has a byte that is not UTF-8 text; save the file as UTF-8, or name it *.bin to send it byte for byte, without fields",
			1+strings.Count(text[:bad], "\n"))
	}
	return template.Verbatim(data), nil
}

func isControl(r rune) bool { return r < ' ' && r != '\n' && r != '\t' }

// firstNotText returns the position of the first control character or invalid byte, or -1.
// Converting from UTF-16 leaves U+FFFD where the input was invalid.
func firstNotText(text string, converted bool) int {
	for at, r := range text {
		if isControl(r) || r == utf8.RuneError && (converted || !strings.HasPrefix(text[at:], "\ufffd")) {
			return at
		}
	}
	return -1
}

// resolvePayload checks the Payload of a group that has its identities, and sets its MinSize, MaxSize and TextStamp.
func (r *resolved) resolvePayload(group int) error {
	g, keys := &r.load.Groups[group], r.groups[group]
	if g.Payload != "" && g.Count > 0 {
		s := keys.firstGiven("payload", "payload-file")
		if err := r.resolveTemplate(group, s); err != nil {
			return s.errorf("%w", err)
		}
	}
	if g.Count > 0 && template.HasField(g.Text) {
		r.warn(keys["text"].mistake("this key takes no fields; to have them filled in, use payload"))
	}
	if g.Role == spec.Publisher && g.Count > 0 && !g.Stamped() && r.load.Has(func(g *spec.Group) bool { return len(g.ExpectTopics) > 0 }) {
		r.warn(warningf(warning.ProbableMistake, "The messages of the group %q have no stamp, so they count as lost if they arrive under another topic, "+
			"as expect-topics allows for; put {stamp} in the payload, or use a size of %d or more.", g.Name, spec.StampSize))
	}
	return nil
}

func (r *resolved) resolveTemplate(group int, s setting) error {
	g := &r.load.Groups[group]
	if !utf8.ValidString(g.Payload) {
		return errors.New("this is not UTF-8 text; for a binary payload, use payload-file")
	}
	t, err := template.Parse(g.Payload, r.load.Fields(group, 0, longestToken))
	if err != nil {
		return err
	}
	least, most := 0, 0
	if t.PerClient() {
		least = math.MaxInt
		for i := range g.Count {
			values := t.Values(r.load.Fields(group, i, longestToken))
			if err := t.CheckValues(values); err != nil {
				return fmt.Errorf("for %s, %w", r.describeClient(g, i), err)
			}
			n := t.ValuesLength(values)
			least, most = min(least, n), max(most, n)
		}
	}
	if g.Identities.Columns[topic.ClientIDField] == nil { // the run's token, which is part of each id, may be shorter
		least -= t.Uses(topic.ClientIDField) * len(longestToken)
	}
	shortest, longest := t.Length(len(t.Fields))
	if g.MinSize, g.MaxSize, g.TextStamp = shortest+least, longest+most, t.Stamped; g.MaxSize > maxFilledPayload {
		return fmt.Errorf("with its fields filled in, a payload is over the limit of %d MiB", maxFilledPayload>>20)
	}
	for _, hint := range t.Mistakes() {
		r.warn(s.mistake(hint))
	}
	return nil
}
