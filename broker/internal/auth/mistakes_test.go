package auth

import (
	"crypto/sha512"
	"encoding/base64"
	"strings"
	"testing"
)

var someHash = "$6$c2FsdA==$" + base64.StdEncoding.EncodeToString(make([]byte, sha512.Size))

func loadACL(t *testing.T, text string) *ACL {
	t.Helper()
	acl, err := LoadACL(file(t, text))
	if err != nil {
		t.Fatal(err)
	}
	return acl
}

func TestALineThatWouldDenyLessThanWasMeantIsAnError(t *testing.T) {
	for remedy, lines := range map[string][]string{
		"line of its own": {
			"topic deny billing/a  ; finance", "topic deny billing/a // finance", "topic deny billing/a # finance", "topic deny billing/# ;finance",
			"topic deny billing/a;", "topic deny billing/a (finance)", "topic deny billing/a -- finance", "topic deny billing/a\tfinance", "pattern deny a/%u   (own)",
			"user ann ; ops", "user ann // ops", "user ann\t# ops", "user # nobody",
		},
		"leave them out":     {`topic deny "billing/a"`, `topic deny 'billing/#'`, "topic deny “a b”", `user "ann b"`},
		`only in a "pattern`: {"topic deny home/%u/private", "topic deny %c"},
		"is not replaced":    {"pattern deny home/%U", "pattern deny a/%i", "pattern deny a/%username", "pattern deny a/${clientid}", "topic deny a/{user}", "topic deny a/<id>"},
		"only wildcards":     {"topic deny billing/*", "topic deny *", "pattern deny a/b*", "topic deny billing.>"},
		"without that":       {"topic deny $share/g/billing/#", "topic deny $queue/billing"},
		"invisible":          {"topic deny billing/\u200ba", "topic deny billing/a\u200e", "topic deny a\u00a0b", "user an\u00adn"},
		"as UTF-8":           {"topic deny caf\xe9", "user ren\xe9"},
		"comma is part":      {"topic deny billing/a, billing/b", "topic deny billing/eu,billing/us", "topic deny billing, admin", "user ann, bob"},
		"one access word":    {"topic deny write billing/#", "topic deny Read a"},
		"would allow":        {"topic deny\u00a0billing/a", "topic DENY", "topic deny:billing/#", "topic read deny billing/a"},
		"or deny, not":       {"topic Deny billing/a", "topic denny billing/a", "topic billing/a deny"},
		"one filter":         {"topic deny a/# b/#"},
		"no wildcards":       {"user *", "user %u", "user ann*", "user *-ops"},
		"# for a comment":    {"; finance", "Topic deny a", "topic\u00a0deny a"},
	} {
		for _, line := range lines {
			if _, err := LoadACL(file(t, "topic #\n"+line)); err == nil || !strings.Contains(err.Error(), "file:2: ") || !strings.Contains(err.Error(), remedy) {
				t.Errorf("%q: got %v, want %q", line, err, remedy)
			}
		}
	}
}

func TestUnusualTopicsCanBeDenied(t *testing.T) {
	for _, topic := range []string{"living room/a b", "a;b", "geo/52.1,13.4", "a//b", "caf%c3%a9/50%", "it's", "a - b", "東京\u3000本社", "می\u200cشود", "deny", "read/a", "$SYS/a"} {
		access := loadACL(t, "topic #\ntopic $SYS/#\ntopic deny "+topic).For("", "c")
		if access.MayWrite([]byte(topic)) || !access.MayWrite([]byte(topic+"x")) {
			t.Errorf("%q is not the one topic that is denied", topic)
		}
	}
}

func TestADenyLineIsFoundHoweverTheFileWasSaved(t *testing.T) {
	for _, text := range []string{"topic #\n# finance\rtopic deny a\r", "topic #\r\n\ufefftopic deny a\r\n", "topic #\n\ttopic\tdeny  a\u00a0"} {
		if access := loadACL(t, text).For("", "c"); access.MayWrite([]byte("a")) || !access.MayWrite([]byte("b")) {
			t.Errorf("%q does not deny just a", text)
		}
	}
}

func TestANameWithAWildcardDoesNotEscapeAPatternDeny(t *testing.T) {
	acl := loadACL(t, "pattern #\npattern deny status/%c/locked\npattern deny home/%u")
	for _, c := range []struct{ user, id, denied string }{
		{"ann", "a+", "status/a/locked"}, {"ann", "#", "status/a/locked"}, {"ann", "a/#", "status/a/b/locked"}, {"ann+ops", "c", "home/ann"},
	} {
		if access := acl.For(c.user, c.id); access.MayWrite([]byte(c.denied)) || access.MayRead([]byte(c.denied)) || !access.MayWrite([]byte("status/a/open")) {
			t.Errorf("%+v", c)
		}
	}
}

func TestSuspiciousLinesLoadWithAWarning(t *testing.T) {
	passwords, err := LoadPasswords(file(t, "ann:"+someHash))
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		"user ann\ntopic read a ; finance":     "line of its own",
		"user ann\ntopic deny billing/a pay/a": "single filter",
		"user ann\ntopic deny billing/":        "write billing/#",
		"user Ann\ntopic deny a\ntopic deny b": `no user "Ann"`,
		"topic #\ntopic deny a":                "pattern deny",
	} {
		if got := loadACL(t, text).Warnings(passwords); len(got) != 1 || !strings.Contains(got[0], "file:2: ") || !strings.Contains(got[0], want) {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
	if got := loadACL(t, "topic #\ntopic deny a\nuser bob\ntopic deny b/#\npattern write s/%c").Warnings(nil); got != nil {
		t.Errorf("a sound file: %q", got)
	}
}

func TestPasswordLinesThatNameAnotherUserThanWasMeant(t *testing.T) {
	for line, want := range map[string]string{
		";bob:" + someHash: "begins with #", "// bob:" + someHash: "begins with #", `"bob":` + someHash: "leave them out",
		"bob\u200b:" + someHash: "U+200B", "bob:" + someHash + " # ops": "line of its own",
	} {
		if _, err := LoadPasswords(file(t, "\n"+line)); err == nil || !strings.Contains(err.Error(), "file:2: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%.12q: got %v, want %q", line, err, want)
		}
	}
	// Mosquitto also trims the blanks around the colon.
	passwords, err := LoadPasswords(file(t, "ann : "+someHash+"\n\ufeffbob:"+someHash))
	if err != nil || !passwords.Has("ann") || !passwords.Has("bob") {
		t.Errorf("got %v", err)
	}
}
