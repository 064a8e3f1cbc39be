package payload

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"mqlab/loadgen/internal/plan"
	"mqlab/loadgen/internal/spec"
)

const (
	reading = `{"dev":"{client-id}","site":"{site}","n":{seq},"at":{time},"iso":"{time iso}","temp":{random -5.0..30.0},"id":"{stamp}"}`
	// publishingStart is 2031-02-03T04:05:06.007Z.
	publishingStart = 1927857906_007_000_000
)

// sites has values that JSON must escape, one that begins like a stamp, and ones that begin alike.
var sites = []string{`a "b" \ c`, "zürich\t{seq}", "z" + strings.Repeat("0", 40), "", "1", "11"}

// fleet is a publisher for each of the sites, all on the topic "a".
type fleet struct{ *Codec }

func newFleet(t *testing.T, token string, tolerant bool, group spec.Group) fleet {
	t.Helper()
	group.Role, group.Count, group.Topics, group.TextStamp = spec.Publisher, len(sites), []string{"a"}, strings.Contains(group.Payload, "{stamp}")
	group.Identities.Columns = map[string][]string{"site": sites}
	p, err := plan.New(&spec.Load{Protocol: spec.MQTT5, Seed: 1, TolerateRewrites: tolerant, Groups: []spec.Group{group}}, token)
	if err != nil {
		t.Fatal(err)
	}
	f := fleet{New(p)}
	f.Begin(publishingStart)
	return f
}

func (f fleet) message(client int, seq, due int64) (Stamp, []byte) {
	var head [spec.StampSize]byte
	s := Stamp{Stream: f.plan.Clients[client].Streams[0], Seq: seq, Due: due}
	body := f.Writer(client).Write(&head, new([]byte), s)
	if f.plan.Clients[client].Group.BinaryStamp() {
		body = slices.Concat(head[:], body)
	}
	return s, body
}

func (f fleet) recognises(topic string, payload []byte) bool {
	_, _, ours := f.Identify(0, []byte(topic), payload)
	return ours
}

func TestTheTextOfATemplate(t *testing.T) {
	f := newFleet(t, "token", false, spec.Group{Payload: "{i+1} {i:03} {client-id} {seq} {time s} {time} {time us} {time ns} {time iso} {random 7..7} {x} {}{ {stamp}"})
	_, got := f.message(4, 1234, int64(1500*time.Microsecond))
	const want = `^5 004 mqtokenc4 1234 1927857906 1927857906008 1927857906008500 1927857906008500000 2031-02-03T04:05:06\.008Z 7 \{x\} \{\}\{ z[0-9a-v]{31}$`
	if !regexp.MustCompile(want).Match(got) {
		t.Errorf("the payload is %s, want %s", got, want)
	}
}

func TestAFilledTemplateIsJSONWithItsValuesAndIsReadBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, tolerant := range []bool{false, true} {
		// The subscriber has a codec of its own whose clock differs, as on another worker.
		publisher, subscriber := newFleet(t, "token", tolerant, spec.Group{Payload: reading}), newFleet(t, "token", tolerant, spec.Group{Payload: reading})
		subscriber.Begin(publishingStart + int64(time.Hour))
		for range 2000 {
			client, due := random.IntN(len(sites)), random.Int64N(int64(1000*time.Hour))
			want, payload := publisher.message(client, random.Int64N(1<<seqBits)>>random.IntN(seqBits), due)
			var got struct {
				Dev, Site, ISO string
				N, At          int64
				Temp           float64
			}
			at := time.Unix(0, publishingStart+due).UTC()
			if err := json.Unmarshal(payload, &got); err != nil || got.Dev != fmt.Sprint("mqtokenc", client) || got.Site != sites[client] || got.N != want.Seq ||
				got.At != at.UnixMilli() || got.ISO != at.Format("2006-01-02T15:04:05.000Z07:00") || got.Temp < -5 || got.Temp > 30 {
				t.Fatalf("%+v of client %d is %s: %v", want, client, payload, err)
			}
			if s, stamped, ours := subscriber.Identify(due+random.Int64N(2e9)-1e9, []byte("a"), payload); s != want || !stamped || !ours {
				t.Fatalf("%s is read as %+v, want %+v; stamped: %v, ours: %v", payload, s, want, stamped, ours)
			}
		}
	}
}

func TestTextsOfEveryLengthAreWrittenWhole(t *testing.T) {
	for length := 1; length <= 18; length++ {
		number, text := "123456789123456789"[:length], strings.Repeat("x", length)
		f := newFleet(t, "token", false, spec.Group{Payload: fmt.Sprintf("{random %s..%[1]s}%s{random -%[1]s..-%[1]s}", number, text)})
		if _, got := f.message(0, 0, 0); string(got) != number+text+"-"+number {
			t.Errorf("%s and %s give %s", number, text, got)
		}
	}
}

func TestRandomFieldsAreUniformAndIndependent(t *testing.T) {
	// Without a stamp the clients share a stream, and must differ all the same.
	f := newFleet(t, "token", false, spec.Group{Payload: "{random -1..2} {random -1..2}"})
	const each = 100
	counts := map[string]int{}
	for seq := range int64(256 * each) {
		_, first := f.message(0, seq, 0)
		_, second := f.message(1, seq, 0)
		counts[string(first)+" "+string(second)]++
	}
	for values, n := range counts {
		if len(counts) != 256 || n < each/2 || n > each*3/2 {
			t.Fatalf("%s came %d times, want about %d; there are %d combinations, want 256", values, n, each, len(counts))
		}
	}
}

// changes returns the payload with each of its bytes changed, left out and doubled.
func changes(payload []byte) (all [][]byte) {
	for i, c := range payload {
		for _, replacement := range [][]byte{{c ^ 1}, {c ^ 0x20}, {c ^ 0x80}, {c + 1}, {}, {c, c}} {
			all = append(all, slices.Concat(payload[:i], replacement, payload[i+1:]))
		}
	}
	return all
}

func TestAChangedTemplateIsNeverRecognised(t *testing.T) {
	f, otherRun := newFleet(t, "token", false, spec.Group{Payload: reading}), newFleet(t, "other", false, spec.Group{Payload: reading})
	for client := range sites {
		_, good := f.message(client, 9, 123456789)
		if !f.recognises("a", good) || f.recognises("b", good) || otherRun.recognises("a", good) {
			t.Errorf("%s is not recognised on its topic and in its run alone", good)
		}
		for _, payload := range append(changes(good), nil, slices.Concat(good, []byte("\n")), slices.Concat([]byte(" "), good), slices.Concat(good, good)) {
			if f.recognises("a", payload) {
				t.Errorf("%s is taken for %s", payload, good)
			}
		}
	}
}

func TestAStampIsFoundInARewrittenMessage(t *testing.T) {
	rewrites := map[string]func([]byte) []byte{
		"as it was":     func(p []byte) []byte { return p },
		"with a header": func(p []byte) []byte { return slices.Concat(make([]byte, 5), p) },
		"in an envelope": func(p []byte) []byte {
			return slices.Concat([]byte(`{"zone":"zzz`+strings.Repeat("0", 40)+`","body":`), p, []byte("}"))
		},
	}
	check := func(group spec.Group) {
		f, strict, otherRun := newFleet(t, "token", true, group), newFleet(t, "token", false, group), newFleet(t, "other", true, group)
		for name, rewrite := range rewrites {
			want, sent := f.message(2, 77, 5e9)
			if got, stamped, ours := f.Identify(6e9, []byte("elsewhere"), rewrite(sent)); got != want || !stamped || !ours {
				t.Errorf("%s: %q is read as %+v, want %+v", name, rewrite(sent), got, want)
			}
			_, unchanged := strict.message(2, 77, 5e9)
			if otherRun.recognises("a", rewrite(sent)) || strict.recognises("a", rewrite(unchanged)) != (name == "as it was") {
				t.Errorf("%s: %q is recognised in another run, or in one that tolerates no rewrites", name, rewrite(sent))
			}
		}
	}
	check(spec.Group{MinSize: 24, MaxSize: 100})
	rewrites["quoted"] = func(p []byte) []byte { return []byte(strconv.QuoteToASCII(string(p))) }
	rewrites["with other values"] = func(p []byte) []byte { return regexp.MustCompile(`":-?[\d.]+`).ReplaceAll(p, []byte(`": 0`)) }
	rewrites["only the stamp"] = func(p []byte) []byte { return p[len(p)-34 : len(p)-2] }
	check(spec.Group{Payload: reading})
}

func TestADamagedStampIsNotRecognisedWhereRewritesAre(t *testing.T) {
	for _, group := range []spec.Group{{Payload: "{stamp}"}, {MinSize: 24, MaxSize: 24}} {
		f := newFleet(t, "token", true, group)
		_, good := f.message(3, 9, 123456789)
		for _, payload := range changes(good) {
			if f.recognises("a", payload) != bytes.Contains(payload, good) {
				t.Errorf("%q is misjudged; the stamp is %q", payload, good)
			}
		}
	}
}

func TestATemplateWithoutAStampIsRecognisedByItsForm(t *testing.T) {
	for template, foreign := range map[string][]string{
		"online {":                         {"online", "online {}"},
		"{site}":                           {"111", "a", "z"},
		"{i} {site}":                       {"4 11", "5 1", "6 1"},
		"{site}{i}{seq}":                   {"14", "1401", "17"},
		"{random 15..30}C":                 {"14C", "31C", "015C", "15", "15C ", "C", "-15C"},
		"{random 0..999999}":               {"1000000", "00"},
		"{random -1.5..1.5}":               {"1.6", "-0.0", "1", "1.", "1.50", ".5", "1.x"},
		"{seq}{random 1..500}0":            {"00", "000", "11"},
		`{"at":{time},"iso":"{time iso}"}`: {`{"at":5,"iso":"2031-02-03T04:05:06.007Z"}`, `{"at":1927857906007,"iso":"2031-02-03 04:05:06.007Z"}`},
		`{"site":"{site}","temp":{seq}}`:   {`{"site":"a "b" \ c","temp":1}`, `{"site":"2","temp":1}`},
	} {
		f := newFleet(t, "token", false, spec.Group{Payload: template})
		for n := range 50 * len(sites) {
			_, sent := f.message(n%len(sites), int64(n*n), int64(n)*1e9)
			if s, stamped, ours := f.Identify(0, []byte("a"), sent); s != (Stamp{}) || stamped || !ours || f.recognises("b", sent) {
				t.Fatalf("%s: %q is read as %+v; stamped: %v, ours: %v", template, sent, s, stamped, ours)
			}
		}
		for _, payload := range foreign {
			if f.recognises("a", []byte(payload)) {
				t.Errorf("%q is taken for %s", payload, template)
			}
		}
	}
}
