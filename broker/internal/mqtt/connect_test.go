package mqtt

import (
	"crypto/sha512"
	"encoding/base64"
	"strings"
	"testing"
	"time"

	"mqlab/broker/internal/auth"
	wire "mqlab/internal/wire/mqtt"
)

// A connection that does not open with a well-formed CONNECT is closed with no CONNACK [MQTT-3.1.4-1].
func TestBadFirstPackets(t *testing.T) {
	const name = "0004 4d515454 04"
	openings := map[string]string{
		"[MQTT-3.1.0-1] another packet first":                "c0 00",
		"not MQTT, and too short to frame":                   "47",
		"[MQTT-2.2.2-2] header flags":                        "11 0d" + name + "02 0000 0001 61",
		"[MQTT-3.1.2-1] protocol name":                       "10 0d 0004 4d515458 04 02 0000 0001 61",
		"[MQTT-3.1.2-3] reserved flag":                       "10 0d" + name + "03 0000 0001 61",
		"[MQTT-3.1.2-9] will flag, no will":                  "10 0d" + name + "06 0000 0001 61",
		"[MQTT-3.1.2-11] will, no will flag":                 "10 13" + name + "02 0000 0001 61 0001 74 0001 77",
		"[MQTT-3.1.2-13] will QoS, no will flag":             "10 0d" + name + "0a 0000 0001 61",
		"[MQTT-3.1.2-14] will QoS 3":                         "10 13" + name + "1e 0000 0001 61 0001 74 0001 77",
		"[MQTT-3.1.2-15] will retain, no will flag":          "10 0d" + name + "22 0000 0001 61",
		"[MQTT-3.1.2-18] user name, no flag":                 "10 10" + name + "02 0000 0001 61 0001 75",
		"[MQTT-3.1.2-19] flag, no user name":                 "10 0d" + name + "82 0000 0001 61",
		"[MQTT-3.1.2-20] password, no flag":                  "10 13" + name + "82 0000 0001 61 0001 75 0001 70",
		"[MQTT-3.1.2-21] flag, no password":                  "10 10" + name + "c2 0000 0001 61 0001 75",
		"[MQTT-3.1.2-22] password without a user name":       "10 10" + name + "42 0000 0001 61 0001 70",
		"[MQTT-3.1.3-3] no client identifier":                "10 0a" + name + "02 0000",
		"[MQTT-3.1.3-4] client identifier that is not UTF-8": "10 0d" + name + "02 0000 0001 ff",
		"[MQTT-3.1.3-10] will topic that is not UTF-8":       "10 13" + name + "06 0000 0001 61 0001 ff 0001 77",
		"[MQTT-3.1.3-11] user name that is not UTF-8":        "10 10" + name + "82 0000 0001 61 0001 ff",
		"[MQTT-4.7.1-1] wildcard in the will's topic":        "10 13" + name + "06 0000 0001 61 0001 23 0001 77",
	}
	onBothTransports(t, func(t *testing.T, r *testServer) {
		for name, opening := range openings {
			t.Log(name)
			p := r.dial(wire.V311)
			p.sendHex(opening)
			p.expectClosed()
		}
		r.waitForCounter(r.count.protocolErrors, len(openings))
	})
}

// Each violation closes only its own connection, and the will is sent [MQTT-4.8.0-1] [MQTT-4.8.0-2] [MQTT-3.1.2-8].
func TestViolations(t *testing.T) {
	violations := map[string]string{
		"[MQTT-1.5.3-1] [MQTT-3.3.2-1] surrogate in a topic":   "30 05 0003 eda080",
		"[MQTT-1.5.3-2] [MQTT-4.7.3-2] U+0000 in a topic":      "30 04 0002 6100",
		"[MQTT-2.2.2-1] [MQTT-2.2.2-2] PUBACK flags":           "41 02 0001",
		"[MQTT-2.2.2-2] PINGREQ flags":                         "c1 00",
		"[MQTT-2.3.1-1] PUBLISH identifier 0":                  "32 05 0001 61 0000",
		"[MQTT-2.3.1-1] SUBSCRIBE identifier 0":                "82 06 0000 0001 61 00",
		"[MQTT-2.3.1-1] UNSUBSCRIBE identifier 0":              "a2 05 0000 0001 61",
		"[MQTT-3.1.0-2] second CONNECT":                        "10 0d 0004 4d515454 04 02 0000 0001 61",
		"[MQTT-3.3.1-2] DUP at QoS 0":                          "38 03 0001 61",
		"[MQTT-3.3.1-4] QoS 3":                                 "36 05 0001 61 0001",
		"[MQTT-3.3.2-2] [MQTT-4.7.1-1] wildcard in a topic":    "30 03 0001 2b",
		"[MQTT-3.6.1-1] PUBREL flags":                          "60 02 0001",
		"[MQTT-3.8.1-1] SUBSCRIBE flags":                       "80 06 0001 0001 61 00",
		"[MQTT-3.8.3-1] filter that is not UTF-8":              "82 06 0001 0001 ff 00",
		"[MQTT-3.8.3-3] SUBSCRIBE with no filter":              "82 02 0001",
		"[MQTT-3.8.3-4] requested QoS 3":                       "82 06 0001 0001 61 03",
		"[MQTT-3.8.3-4] reserved bits beside the QoS":          "82 06 0001 0001 61 04",
		"[MQTT-3.10.1-1] UNSUBSCRIBE flags":                    "a0 05 0001 0001 61",
		"[MQTT-3.10.3-1] UNSUBSCRIBE filter that is not UTF-8": "a2 05 0001 0001 ff",
		"[MQTT-3.10.3-2] UNSUBSCRIBE with no filter":           "a2 02 0001",
		"[MQTT-3.14.1-1] DISCONNECT flags":                     "e1 00",
		"[MQTT-4.7.1-2] # before the end":                      "82 08 0001 0003 232f61 00",
		"[MQTT-4.7.1-3] + within a level":                      "82 07 0001 0002 612b 00",
		"[MQTT-4.7.3-1] empty topic":                           "30 02 0000",
		"[MQTT-4.7.3-1] empty filter":                          "82 05 0001 0000 00",
		"topic past the end":                                   "30 03 0005 61",
		"five length bytes":                                    "30 ffffffff7f",
		"PINGREQ with a body":                                  "c0 01 00",
		"DISCONNECT with a body":                               "e0 01 00",
		"long PUBACK":                                          "40 03 0001 00",
		"type 0":                                               "00 00",
		"type 15":                                              "f0 00",
		"CONNACK":                                              "20 02 0000",
		"SUBACK":                                               "90 03 0001 00",
		"UNSUBACK":                                             "b0 02 0001",
		"PINGRESP":                                             "d0 00",
	}
	onBothTransports(t, func(t *testing.T, r *testServer) {
		observer := r.client(wire.V311).subscribe("#", 0)
		for name, packet := range violations {
			will := msg("will", name, 0)
			p := r.connect(wire.Connect{Version: wire.V311, CleanStart: true, Will: &will})
			p.sendHex(packet + "30 03 0001 7a") // the PUBLISH after the violation must be ignored
			t.Log(name)
			p.expectClosed()
			observer.expectMessage(will)
		}
		observer.expectNothing()
		r.waitForCounter(r.count.protocolErrors, len(violations))
	})
}

// [MQTT-3.1.2-2] [MQTT-3.2.2-4] [MQTT-3.2.2-5]
func TestUnknownProtocolLevel(t *testing.T) {
	p := start(t).dial(wire.V311)
	p.sendHex("10 0d 0004 4d515454 09 02 0000 0001 61")
	equal(t, "the CONNACK", string(p.next(wire.CONNACK).Body), "\x00\x01")
	p.expectClosed()
}

// [MQTT-3.1.3-5] [MQTT-3.1.3-6] [MQTT-3.1.3-7] [MQTT-3.1.3-8] [MQTT-3.1.3-9] [MQTT-3.1.4-4] [MQTT-3.2.0-1]
func TestClientIdentifiers(t *testing.T) {
	r := start(t)
	var all []*testClient
	for _, id := range []string{"", "", "0", "0123456789abcdefghiJKLM", strings.Repeat("é/", 2000)} {
		all = append(all, r.connect(wire.Connect{Version: wire.V311, CleanStart: true, ClientID: id}))
	}
	for _, p := range all {
		p.expectNothing()
	}
	r.expectRefused(wire.Connect{Version: wire.V311}, wire.ClientIDNotValid)
	r.expectRefused(wire.Connect{Version: wire.V31, CleanStart: true}, wire.ClientIDNotValid)
}

func passwordLine(user, password string) string {
	sum := sha512.Sum512([]byte(password + "salt"))
	return user + ":$6$c2FsdA==$" + base64.StdEncoding.EncodeToString(sum[:]) + "\n"
}

// The fields are read in order [MQTT-3.1.3-1], and nothing that follows a refused CONNECT is acted on [MQTT-3.1.4-5].
func TestLogin(t *testing.T) {
	passwords := load(t, auth.LoadPasswords, passwordLine("ann", "secret"))
	onBothTransports(t, func(t *testing.T, r *testServer) {
		login := func(v wire.Version, user, password string) wire.Connect {
			return wire.Connect{Version: v, CleanStart: true, Username: []byte(user), Password: []byte(password)}
		}
		owner := login(wire.V311, "ann", "secret")
		owner.ClientID = "owner"
		watcher := r.connect(owner).subscribe("#", 0)
		r.expectRefused(wire.Connect{Version: wire.V311, ClientID: "owner"}, wire.NotAuthorized)
		r.expectRefused(login(wire.V5, "bob", "secret"), wire.BadUserNameOrPassword)
		for password, want := range map[string]wire.Reason{"wrong": wire.BadUserNameOrPassword, "secret": wire.Success} {
			request, will, pipelined := login(wire.V311, "ann", password), msg("will", password, 0), msg("eager", password, 0)
			request.Will = &will
			p := r.dial(wire.V311)
			p.send(pipelined.Append(request.Append(nil), p.v))
			p.check(p.connack.Parse(p.next(wire.CONNACK), p.v))
			equal(t, "the CONNACK", p.connack.Reason, want)
			p.conn.Close()
		}
		watcher.expectMessage(msg("eager", "secret", 0))
		watcher.expectMessage(msg("will", "secret", 0))
		watcher.expectNothing()
		r.waitForCounter(r.count.loginsRefused, 3)
	}, func(c *Config) { c.Passwords = passwords })
}

// [MQTT-3.1.2-4] [MQTT-3.1.2-6] [MQTT-3.1.3-2] [MQTT-3.1.4-3] [MQTT-3.2.2-1] [MQTT-3.2.2-2] [MQTT-3.2.2-3] [MQTT-4.1.0-1] [MQTT-4.1.0-2]
func TestSessionPresent(t *testing.T) {
	r := start(t)
	pub := r.client(wire.V311)
	for i, step := range []struct{ clean, present bool }{{false, false}, {false, true}, {true, false}, {false, false}, {false, true}} {
		p := r.connect(wire.Connect{Version: wire.V311, ClientID: "s", CleanStart: step.clean})
		t.Log("connection", i)
		equal(t, "session present", p.connack.SessionPresent, step.present)
		if pub.publish(msg("a", "", 0)); step.present {
			p.expectMessage(msg("a", "", 0))
		}
		p.subscribe("a", 0).disconnect()
	}
}

// [MQTT-3.1.4-2]
func TestTakeover(t *testing.T) {
	onBothTransports(t, func(t *testing.T, r *testServer) {
		r.fillFirstLoop()
		watcher, will := r.client(wire.V311).subscribe("will", 0), msg("will", "", 0)
		old := r.connect(wire.Connect{Version: wire.V5, ClientID: "s", Will: &will, Properties: number(wire.SessionExpiry, 60)}).subscribe("a", 0)
		next := r.resume(wire.V311, "s")
		old.expectDisconnect(wire.SessionTakenOver)
		watcher.expectMessage(will)
		watcher.publish(msg("a", "", 0))
		next.expectMessage(msg("a", "", 0))

		// When many clients claim the identifier at once, each is accepted and only one stays connected.
		var claimants []*testClient
		for range 20 {
			claimants = append(claimants, r.dial(wire.V311))
		}
		for _, p := range claimants {
			p.send((&wire.Connect{Version: p.v, ClientID: "s"}).Append(nil))
		}
		for _, p := range claimants {
			p.next(wire.CONNACK)
		}
		watcher.publish(msg("a", "", 0))
		remain := 0
		for _, p := range claimants {
			if _, err := p.read(); err == nil {
				remain++
			}
		}
		equal(t, "connections left", remain, 1)
	})
}

// [MQTT-3.1.2-8] [MQTT-3.1.2-10] [MQTT-3.1.2-12] [MQTT-3.1.2-16] [MQTT-3.1.2-17] [MQTT-3.14.4-3]
func TestWills(t *testing.T) {
	r := start(t)
	watcher := r.client(wire.V311).subscribe("will/#", 2)
	with := func(will wire.Publish) *testClient {
		return r.connect(wire.Connect{Version: wire.V311, ClientID: "w", Will: &will})
	}
	with(msg("will/polite", "", 0)).disconnect()
	with(msg("will/plain", "gone", 1)).conn.Close()
	watcher.expectMessage(msg("will/plain", "gone", 1))
	with(retain(msg("will/kept", "gone", 2))).conn.Close()
	watcher.expectMessage(msg("will/kept", "gone", 2))
	r.resume(wire.V311, "w").conn.Close()
	r.waitForCounter(r.count.offlineSessions, 1)
	watcher.expectNothing()

	late := r.client(wire.V311).subscribe("will/#", 2)
	late.expectMessage(retain(msg("will/kept", "gone", 2)))
	late.expectNothing()
}

// [MQTT-3.1.2-24] [MQTT-3.12.4-1]
func TestKeepAlive(t *testing.T) {
	t.Parallel()
	onBothTransports(t, func(t *testing.T, r *testServer) {
		watcher, will := r.client(wire.V311).subscribe("#", 0), msg("will", "", 0)
		p := r.connect(wire.Connect{Version: wire.V5, KeepAlive: 1, Will: &will})
		time.Sleep(300 * time.Millisecond) // this silence is the input: the pings that follow must restart the keep-alive period
		lastPacketAt := time.Now()
		p.expectNothing()
		p.sendHex("30") // part of a packet does not count
		p.expectDisconnect(wire.KeepAliveTimeout)
		if silence := time.Since(lastPacketAt); silence < 1500*time.Millisecond {
			t.Errorf("closed after only %v", silence)
		}
		watcher.expectMessage(will) // the watcher has no keep-alive, and is still connected after a longer silence
		r.waitForCounter(r.count.keepAliveTimeouts, 1)
	})
}

func TestMQTT31(t *testing.T) {
	r := start(t, func(c *Config) { c.MaxSubscriptions = 1 })
	r.resume(wire.V31, "old").subscribe("a", 1).disconnect()
	r.client(wire.V5).publish(msg("a", "x", 1, number(wire.PayloadFormat, 1)))
	p := r.resume(wire.V31, "old")
	equal(t, "the flag that 3.1 lacks", p.connack.SessionPresent, false)
	p.expectMessage(msg("a", "x", 1))
	p.sendHex("6a 02 0009") // a PUBREL with DUP
	p.expectAck(wire.PUBCOMP, 9)
	p.sendHex("82 06 0001 0001 62 00") // over the limit, which its SUBACK cannot say
	p.expectClosed()
}

func TestWhatOnlyMQTT5Forbids(t *testing.T) {
	r := start(t)
	for name, c := range map[string]struct {
		packet string
		want   wire.Reason
	}{
		"[MQTT5-1.5.5-1] padded length":      {"30 8400 0001 61 00", wire.MalformedPacket},
		"[MQTT5-1.5.5-1] padded, in a batch": {"30 04 0001 61 00 30 8400 0001 61 00", wire.MalformedPacket},
		"[MQTT5-3.4.2-1] PUBACK reason":      {"40 03 0001 92", wire.ProtocolError},
		"[MQTT5-3.5.2-1] PUBREC reason":      {"50 03 0001 01", wire.ProtocolError},
		"[MQTT5-3.6.2-1] PUBREL reason":      {"62 03 0001 80", wire.ProtocolError},
		"[MQTT5-3.7.2-1] PUBCOMP reason":     {"70 03 0001 10", wire.ProtocolError},
		"[MQTT5-3.14.2-1] DISCONNECT reason": {"e0 01 ff", wire.ProtocolError},
	} {
		t.Log(name)
		p := r.client(wire.V5)
		p.sendHex(c.packet)
		p.expectDisconnect(c.want)
	}
	older := r.client(wire.V311)
	older.sendHex("30 8300 0001 61")
	older.expectNothing()
}
