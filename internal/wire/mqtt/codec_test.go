package mqtt

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// parsed holds a packet of whichever kind.
type parsed struct {
	Connect     Connect
	Connack     Connack
	Publish     Publish
	Ack         Ack
	Subscribe   Subscribe
	Unsubscribe Unsubscribe
	Suback      Suback
	Disconnect  Disconnect
}

// reencode parses a packet, and encodes it again.
func reencode(packet Packet, v Version) (p parsed, encoded []byte, err error) {
	switch packet.Type() {
	case CONNECT:
		err = p.Connect.Parse(packet)
		encoded = p.Connect.Append(nil)
	case CONNACK:
		err = p.Connack.Parse(packet, v)
		encoded = p.Connack.Append(nil, v)
	case PUBLISH:
		err = p.Publish.Parse(packet, v)
		encoded = p.Publish.Append(nil, v)
	case PUBACK, PUBREC, PUBREL, PUBCOMP:
		err = p.Ack.Parse(packet, v)
		encoded = p.Ack.Append(nil, v)
	case SUBSCRIBE:
		err = p.Subscribe.Parse(packet, v)
		encoded = p.Subscribe.Append(nil, v)
	case UNSUBSCRIBE:
		err = p.Unsubscribe.Parse(packet, v)
		encoded = p.Unsubscribe.Append(nil, v)
	case SUBACK, UNSUBACK:
		err = p.Suback.Parse(packet, v)
		encoded = p.Suback.Append(nil, v)
	case DISCONNECT:
		err = p.Disconnect.Parse(packet, v)
		encoded = p.Disconnect.Append(nil, v)
	default:
		err = ParseEmpty(packet, v)
		encoded = AppendEmpty(nil, packet.Type())
	}
	return p, encoded, err
}

// The bytes are worked out from the standards, not by this package.
var wellFormed = []struct {
	name string
	v    Version
	hex  string
	want parsed
}{
	{"connect 3.1", V31, "10 0f 0006 4d5149736470 03 02 003c 0001 63", parsed{Connect: Connect{Version: V31, CleanStart: true, KeepAlive: 60, ClientID: "c"}}},
	{"connect with everything", V311, "10 18 0004 4d515454 04 ee 000a 0001 63 0001 74 0001 77 0001 75 0000", parsed{Connect: Connect{
		Version: V311, CleanStart: true, KeepAlive: 10, ClientID: "c", Username: []byte("u"), Password: []byte{},
		Will: &Publish{Topic: []byte("t"), Payload: []byte("w"), QoS: 1, Retain: true},
	}}},
	{"connect 5", V5, "10 21 0004 4d515454 05 44 0000 05 11 0000000a 0000 05 18 00000003 0001 74 0001 77 0001 70", parsed{Connect: Connect{
		Version: V5, Properties: Properties{}.AppendUint(SessionExpiry, 10), Password: []byte("p"),
		Will: &Publish{Topic: []byte("t"), Payload: []byte("w"), Properties: Properties{}.AppendUint(WillDelay, 3)},
	}}},
	{"connack", V311, "20 02 01 00", parsed{Connack: Connack{SessionPresent: true}}},
	{"connack refusing", V311, "20 02 00 05", parsed{Connack: Connack{Reason: NotAuthorized}}},
	{"connack 5", V5, "20 0c 00 00 09 21 0400 12 0001 78 24 01", parsed{Connack: Connack{
		Properties: Properties{}.AppendUint(ReceiveMaximum, 1024).AppendString(AssignedClientID, "x").AppendUint(MaximumQoS, 1),
	}}},
	{"publish", V311, "30 07 0003 612f62 6869", parsed{Publish: Publish{Topic: []byte("a/b"), Payload: []byte("hi")}}},
	{"publish with flags", V311, "3d 05 0001 61 0102", parsed{Publish: Publish{Topic: []byte("a"), Payload: []byte{}, QoS: 2, ID: 258, Retain: true, Dup: true}}},
	{"publish by alias", V5, "30 0c 0000 08 23 0001 0b 8001 0b 02 78", parsed{Publish: Publish{Topic: []byte{}, Payload: []byte("x"),
		Properties: Properties{}.AppendUint(TopicAlias, 1).AppendUint(SubscriptionID, 128).AppendUint(SubscriptionID, 2),
	}}},
	{"long publish", V311, "30 8301 0001 61" + strings.Repeat("00", 128), parsed{Publish: Publish{Topic: []byte("a"), Payload: make([]byte, 128)}}},
	{"pubrel", V311, "62 02 0007", parsed{Ack: Ack{Type: PUBREL, ID: 7}}},
	{"puback refusing", V5, "40 03 0007 97", parsed{Ack: Ack{Type: PUBACK, ID: 7, Reason: QuotaExceeded}}},
	{"subscribe", V311, "82 0a 0001 0001 23 02 0001 2b 00", parsed{Subscribe: Subscribe{ID: 1, Subscriptions: []Subscription{{Filter: "#", QoS: 2}, {Filter: "+"}}}}},
	{"subscribe 5", V5, "82 07 0001 00 0001 61 2d", parsed{Subscribe: Subscribe{ID: 1, Subscriptions: []Subscription{{"a", 1, true, true, SendNoRetained}}}}},
	{"suback", V311, "90 04 0001 01 80", parsed{Suback: Suback{Type: SUBACK, ID: 1, Reasons: []Reason{1, UnspecifiedError}}}},
	{"unsubscribe", V5, "a2 06 0002 00 0001 61", parsed{Unsubscribe: Unsubscribe{ID: 2, Filters: []string{"a"}}}},
	{"unsuback", V311, "b0 02 0002", parsed{Suback: Suback{Type: UNSUBACK, ID: 2}}},
	{"unsuback 5", V5, "b0 04 0002 00 11", parsed{Suback: Suback{Type: UNSUBACK, ID: 2, Reasons: []Reason{NoSubscriptionExisted}}}},
	{"pingreq", V311, "c0 00", parsed{}},
	{"disconnect", V5, "e0 00", parsed{}},
	{"disconnect with a reason", V5, "e0 02 8e 00", parsed{Disconnect: Disconnect{Reason: SessionTakenOver}}},
}

func TestWellFormedPackets(t *testing.T) {
	for _, c := range wellFormed {
		t.Run(c.name, func(t *testing.T) {
			in := unhex(t, c.hex)
			for cut := range in {
				if _, size, err := Next(in[:cut], MaxPacketSize); size != 0 || err != nil {
					t.Fatalf("the first %d bytes gave size %d, %v", cut, size, err)
				}
			}
			packet, size, err := Next(append(in, 0xff), len(in))
			if size != len(in) || err != nil {
				t.Fatalf("framed %d of %d bytes: %v", size, len(in), err)
			}
			got, encoded, err := reencode(packet, c.v)
			if err != nil || !reflect.DeepEqual(got, c.want) {
				t.Errorf("parsed %+v, %v\nwant %+v", got, err, c.want)
			}
			if !bytes.Equal(encoded, in) {
				t.Errorf("encoded % x\nwant    % x", encoded, in)
			}
		})
	}
}

var illFormed = []struct {
	name string
	v    Version
	hex  string
	want Reason
}{
	{"five length bytes", V311, "30 ffffffff01", MalformedPacket},
	{"over the limit, with no body yet", V311, "30 ffff03", PacketTooLarge},
	{"protocol level 6", V311, "10 0c 0004 4d515454 06 02 0000 0000", UnsupportedVersion},
	{"3.1's name at level 4", V311, "10 0e 0006 4d5149736470 04 02 0000 0000", UnsupportedVersion},
	{"authentication data alone", V5, "10 10 0004 4d515454 05 02 0000 03 16 0000 0000", ProtocolError},
	{"receive maximum 0", V5, "10 10 0004 4d515454 05 02 0000 03 21 0000 0000", ProtocolError},
	{"connack flags", V311, "20 02 02 00", MalformedPacket},
	{"connack code", V311, "20 02 00 06", MalformedPacket},
	{"unknown property", V5, "30 06 0001 61 02 7f 00", MalformedPacket},
	{"property of another packet", V5, "30 07 0001 61 03 21 0001", MalformedPacket},
	{"property twice", V5, "30 08 0001 61 04 01 00 01 00", ProtocolError},
	{"flag property of 2", V5, "30 06 0001 61 02 01 02", ProtocolError},
	{"properties past the end", V5, "30 05 0001 61 05 01", MalformedPacket},
	{"property cut short", V5, "30 06 0001 61 02 02 00", MalformedPacket},
	{"property length in too many bytes", V5, "30 05 0001 61 8000", MalformedPacket},
	{"publish length in too many bytes", V5, "30 8400 0001 61 00", MalformedPacket},
	{"puback length in too many bytes", V5, "40 8200 0001", MalformedPacket},
	{"ping length in too many bytes", V5, "c0 8000", MalformedPacket},
	{"connect length in too many bytes", V5, "10 8d00 0004 4d515454 05 02 0000 00 0000", MalformedPacket},
	{"user property not UTF-8", V5, "30 0a 0001 61 06 26 0000 0001 ff", MalformedPacket},
	{"wildcard response topic", V5, "30 08 0001 61 04 08 0001 23", ProtocolError},
	{"alias 0", V5, "30 07 0001 61 03 23 0000", TopicAliasInvalid},
	{"no topic and no alias", V5, "30 03 0000 00", ProtocolError},
	{"reason code before 5", V311, "40 03 0001 00", MalformedPacket},
	{"subscription identifier 0", V5, "82 09 0001 02 0b 00 0001 61 00", ProtocolError},
	{"two subscription identifiers", V5, "82 0b 0001 04 0b 01 0b 02 0001 61 00", ProtocolError},
	{"retain handling 3", V5, "82 07 0001 00 0001 61 30", ProtocolError},
	{"reserved options", V5, "82 07 0001 00 0001 61 40", MalformedPacket},
	{"suback code", V311, "90 03 0001 87", MalformedPacket},
	{"empty suback", V311, "90 02 0001", ProtocolError},
}

func TestIllFormedPackets(t *testing.T) {
	for _, c := range illFormed {
		packet, size, err := Next(unhex(t, c.hex), 1000)
		if size > 0 {
			_, _, err = reencode(packet, c.v)
		}
		if parseErr := new(Error); !errors.As(err, &parseErr) || parseErr.Reason != c.want {
			t.Errorf("%s: got %v, want %v", c.name, err, c.want)
		}
	}
}

func TestOlderServerRefusingMQTT5(t *testing.T) {
	var c Connack
	if err := c.Parse(Packet{Header: 0x20, Body: []byte{0, 1}}, V5); err != nil || c.Reason != UnsupportedVersion {
		t.Errorf("got %v, %v", c.Reason, err)
	}
}

func TestAppendExceptInPlace(t *testing.T) {
	all := Properties{}.AppendUint(TopicAlias, 3).AppendString(ContentType, "a").AppendUint(MessageExpiry, 9).AppendString(CorrelationData, "b")
	want := Properties{}.AppendString(ContentType, "a").AppendString(CorrelationData, "b")
	if got := all[:0].AppendExcept(all, TopicAlias, MessageExpiry); !bytes.Equal(got, want) {
		t.Errorf("got % x, want % x", got, want)
	}
}

func TestPublishAndAckAllocateNothing(t *testing.T) {
	out := Publish{Topic: []byte("größe/" + strings.Repeat("x", 60)), Payload: make([]byte, 200), QoS: 1, ID: 1, Properties: Properties{}.AppendUint(TopicAlias, 1)}
	space := make([]byte, 0, 1000)
	allocations := testing.AllocsPerRun(10, func() {
		var in Publish
		var ack Ack
		stream := Ack{PUBACK, QuotaExceeded, 1}.Append(out.Append(space, V5), V5)
		first, size, _ := Next(stream, MaxPacketSize)
		second, _, _ := Next(stream[size:], MaxPacketSize)
		if in.Parse(first, V5) != nil || ack.Parse(second, V5) != nil {
			t.Fatal("they do not parse")
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

// FuzzPackets checks that no input panics, that every error is an *Error, and that any packet that parses is unchanged by
// encoding and parsing it again.
func FuzzPackets(f *testing.F) {
	for _, c := range wellFormed {
		f.Add(unhex(f, c.hex), byte(c.v))
	}
	for _, c := range illFormed {
		f.Add(unhex(f, c.hex), byte(c.v))
	}
	f.Fuzz(func(t *testing.T, in []byte, level byte) {
		v := V31 + Version(level%3)
		packet, size, err := Next(in, 1<<16)
		var first parsed
		var encoded []byte
		if size > 0 {
			first, encoded, err = reencode(packet, v)
		}
		if parseErr := new(Error); err != nil && (!errors.As(err, &parseErr) || !parseErr.Reason.Failed()) {
			t.Fatalf("the error %v gives no reason", err)
		}
		if err != nil || size == 0 {
			return
		}
		if packet.Type() == PUBLISH && first.Publish.Size(v) != len(encoded) {
			t.Fatalf("Size is %d, but Append adds %d", first.Publish.Size(v), len(encoded))
		}
		if packet, size, err = Next(encoded, MaxPacketSize); size != len(encoded) || err != nil {
			t.Fatalf("% x does not frame: %v", encoded, err)
		}
		first.Connack.SessionPresent = first.Connack.SessionPresent && v > V31 // the flag is unused there
		if second, _, err := reencode(packet, v); err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v came back as %+v, %v", first, second, err)
		}
	})
}
