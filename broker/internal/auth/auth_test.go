package auth

import (
	"crypto/pbkdf2"
	"crypto/sha512"
	"encoding/base64"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"mqlab/internal/testenv"
	"mqlab/internal/wire/mqtt"
)

func file(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func expectLogins(t *testing.T, path string, want map[[2]string]bool) {
	t.Helper()
	passwords, err := LoadPasswords(path)
	if err != nil {
		t.Fatal(err)
	}
	for login, want := range want {
		answer := make(chan bool)
		passwords.Check(login[0], login[1], func(ok bool) { answer <- ok }) // would deadlock if it hashed on this goroutine
		if <-answer != want {
			t.Errorf("logging in with %q is not %v", login, want)
		}
	}
}

func TestFilesOfMosquittoPasswd(t *testing.T) {
	program, path := testenv.Program(t, "mosquitto_passwd"), file(t, "")
	for user, hash := range map[string]string{"old": "sha512", "new ü": "sha512-pbkdf2"} {
		if out, err := exec.Command(program, "-H", hash, "-b", path, user, "pass:wörd "+user).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
	}
	expectLogins(t, path, map[[2]string]bool{
		{"old", "pass:wörd old"}: true, {"new ü", "pass:wörd new ü"}: true, {"old", "pass:wörd new ü"}: false, {"new ü", ""}: false,
		{"nobody", "pass:wörd old"}: false, {"nobody", "pass:wörd new ü"}: false,
	})
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	sum, err := pbkdf2.Key(sha512.New, "secret", []byte("salt"), 1000, sha512.Size)
	if err != nil {
		t.Fatal(err)
	}
	line := "ann:$7$1000$c2FsdA==$" + base64.StdEncoding.EncodeToString(sum)
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(line + "\r\n")
	if err != nil {
		t.Fatal(err)
	}
	for _, content := range []string{line, "\ufeff" + line + "\r\n", "# users\n\n " + line + " \n", utf16} {
		expectLogins(t, file(t, content), map[[2]string]bool{{"ann", "secret"}: true, {"ann", "Secret"}: false})
	}
	expectLogins(t, file(t, ""), map[[2]string]bool{{"", ""}: false})
}

func TestBadFilesNameTheLine(t *testing.T) {
	good := "ann:$6$c2FsdA==$" + base64.StdEncoding.EncodeToString(make([]byte, sha512.Size))
	for line, want := range map[string]string{
		"bob": "user:hash", "bob:hunter2": "mosquitto_passwd -U", "bob:$7$0$$": "iteration", "bob:$6$c2FsdA==$c2FsdA==": "cut short",
		"bob:$argon2id$v=19$x": "argon2", good: "twice", strings.Repeat("x", maxLine+1): "longer than",
	} {
		_, err := LoadPasswords(file(t, good+"\n"+line))
		if err == nil || !strings.Contains(err.Error(), "file:2: ") || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.20s: got %v, want %q", line, err, want)
		}
	}
	for line, want := range map[string]string{
		"topic deny": "no filter follows", "user bob # ops": "line of its own",
		"allow a": "begins with", "user": "nothing follows", "topic see a": `not "see"`, "pattern read a/#/b": "filter",
	} {
		if _, err := LoadACL(file(t, "\n"+line)); err == nil || !strings.Contains(err.Error(), "file:2: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}

func TestACL(t *testing.T) {
	acl, err := LoadACL(file(t, `topic read public/#
user ann b
topic	readwrite   with space/+
topic write logs
topic #
topic deny private/#
pattern home/%u/#
pattern write status/%c
pattern deny status/%c/locked
`))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ user, id, topic, want string }{
		{"", "c", "public/a", "r"}, {"", "c", "logs", ""}, {"bob", "c", "public/a", ""}, {"", "c", "home//a", ""},
		{"ann b", "c", "with space/a", "rw"}, {"ann b", "c", "private", ""}, {"ann b", "c", "$SYS/a", ""},
		{"bob", "c", "home/bob/a", "rw"}, {"bob", "c", "home/eve/a", ""}, {"bob", "c", "status/c", "w"},
		{"+", "c", "home/bob/a", ""}, {"bob/a", "c", "home/bob/a", ""}, {"bob", "#", "status/c", ""}, {"%c", "bob", "home/bob/a", ""},
		{"ann b", "c/d", "status/c/d/locked", ""},
	} {
		access, got := acl.For(c.user, c.id), ""
		if access.MayRead([]byte(c.topic)) {
			got += "r"
		}
		if access.MayWrite([]byte(c.topic)) {
			got += "w"
		}
		if got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

// Filters of up to three levels are compared by trying every topic of up to four.
func TestComparingFilters(t *testing.T) {
	enumerate := func(depth int, levels ...string) []string {
		all := levels
		for i := 0; strings.Count(all[i], "/") < depth-1; i++ {
			for _, level := range levels {
				all = append(all, all[i]+"/"+level)
			}
		}
		return all
	}
	topics, filters := enumerate(4, "a", "$b", "c"), slices.DeleteFunc(enumerate(3, "a", "$b", "+", "#"), func(f string) bool { return !mqtt.ValidFilter(f) })
	for _, outer := range filters {
		for _, inner := range filters {
			wantOverlap, wantCover := false, true
			for _, topic := range topics {
				if mqtt.Match(inner, topic) {
					both := mqtt.Match(outer, topic)
					wantOverlap, wantCover = wantOverlap || both, wantCover && both
				}
			}
			if overlaps, covers := compare(outer, inner); overlaps != wantOverlap || covers != wantCover {
				t.Fatalf("%q against %q: got %v, %v", outer, inner, overlaps, covers)
			}
		}
	}
}
