package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mqlab/internal/testenv"
	"mqlab/internal/warning"
	"mqlab/loadgen/internal/spec"
)

const (
	atURL      = "broker: mqtt://127.0.0.1:1883\n"
	devicesCSV = "client-id,username,password,site\nd0,u0,sesame0,oslo\nd1,u1,sesame1,rome\nd2,u2,sesame2,oslo\nd3,u3,sesame3,bern\n"
)

// inFolder moves the test to a folder that has devices.csv, and the other files whose names and texts are given.
func inFolder(t testing.TB, namesAndTexts ...string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for file := range slices.Chunk(append([]string{"devices.csv", devicesCSV}, namesAndTexts...), 2) {
		if err := os.WriteFile(file[0], []byte(file[1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

// publishers returns a scenario's groups, which have two publishers each and the keys that are given.
func publishers(keys ...string) string {
	text := "groups:\n"
	for i, own := range keys {
		text += fmt.Sprintf("  - {name: g%d, role: publisher, count: 2, %s}\n", i, own)
	}
	return text
}

// eachClient describes every client of a load.
func eachClient(l *spec.Load, describe func(group, i int) string) string {
	var all []string
	for group, g := range l.Groups {
		for i := range g.Count {
			all = append(all, describe(group, i))
		}
	}
	return strings.Join(all, " ")
}

// logins returns ID:USER:PASSWORD of every client, with nothing for what it has from the set-up.
func logins(l *spec.Load) string {
	return eachClient(l, func(group, i int) string {
		own := &l.Groups[group].Identities
		return own.ClientID(i) + ":" + own.Login(i).Username + ":" + own.Login(i).Password
	})
}

func TestWhereEachClientsIdentityComesFrom(t *testing.T) {
	inFolder(t, "serials.csv", "Serial No\nA7\nB8\n", "ids.csv", "client-id\nx\ny\n", "gaps.csv", "client-id,username,password\nd0,,\nd1,u1,sesame1\n",
		"g0-0.txt", "file0\n", "g0-1.txt", "file1\r\n")
	t.Setenv("PW", "env")
	t.Setenv("PW_0", "env0")
	t.Setenv("PW_1", "env1")
	const file, rows01, rows23 = "identities: devices.csv\n", "d0:u0:sesame0 d1:u1:sesame1", "d2:u2:sesame2 d3:u3:sesame3"
	for name, c := range map[string]struct{ text, want string }{
		"plain keys stay in the set-up":      {"username: ann\npassword-env: PW\n" + publishers(""), ":: ::"},
		"top-level templates":                {"client-id: '{group}-{i+1:03}'\nusername: u{i}\npassword-env: PW_{i}\n" + publishers(""), "g0-001:u0:env0 g0-002:u1:env1"},
		"a file for each password":           {publishers("username: ann, password-file: '{group}-{i}.txt'"), ":ann:file0 :ann:file1"},
		"a group replaces the top level":     {"username: u{i}\npassword-file: '{i}.missing'\n" + publishers("username: ann, password-env: PW"), ":ann:env :ann:env"},
		"the user name from the id":          {"client-id: d{i}\nusername: 'hub/{client-id}'\n" + publishers(""), "d0:hub/d0: d1:hub/d1:"},
		"the id from the user name":          {"username: ann\n" + publishers("client-id: '{username}', username: 'u{i}'"), "u0:u0: u1:u1:"},
		"the id from the shared user name":   {"username: ann\nclient-id: '{username}-{i}'\n" + publishers(""), "ann-0:: ann-1::"},
		"a column as a field":                {"identities: serials.csv\nclient-id: 'dev-{serial_no}'\nusername: '{Serial No}'\n" + publishers(""), "dev-A7:A7: dev-B8:B8:"},
		"a column replaces a top-level key":  {file + "client-id: c{i}\nusername: top{i}\npassword-env: PW_{i}\n" + publishers(""), rows01},
		"a top-level key without its column": {"identities: ids.csv\nusername: top{i}\n" + publishers(""), "x:top0: y:top1:"},
		"a group's id replaces a column":     {file + publishers("client-id: '{client-id}-{site}'"), "d0-oslo:u0:sesame0 d1-rome:u1:sesame1"},
		"a group's password does":            {file + publishers("password-env: PW"), "d0:u0:env d1:u1:env"},
		"the row's user keeps its password":  {file + publishers("username: '{username}@{site}'"), "d0:u0@oslo:sesame0 d1:u1@rome:sesame1"},
		"another user does not get it":       {file + publishers("username: '{group}'"), "d0:g0: d1:g0:"},
		"empty cells":                        {"identities: gaps.csv\n" + publishers(""), "d0:: d1:u1:sesame1"},
		"groups take consecutive rows":       {file + publishers("", ""), rows01 + " " + rows23},
		"however they spell the path":        {publishers("identities: devices.csv", "identities: ./devices.csv"), rows01 + " " + rows23},
		"each file from its first row":       {file + publishers("identities: ids.csv", ""), "x:: y:: " + rows01},
		"a group that needs no row takes none": {
			file + publishers("client-id: 'c{i}', username: ann, topics: '{username}/{client-id}'", "", ""), "c0:ann: c1:ann: " + rows01 + " " + rows23,
		},
	} {
		equal(t, name, logins(onlyLoad(t, atURL+c.text)), c.want)
	}
}

func TestFieldsHaveWhatTheClientSends(t *testing.T) {
	inFolder(t, "gaps.csv", "client-id,username\nd0,\nd1,u1\n")
	const topics = "topics: '{username}/{client-id}'\n"
	for text, want := range map[string]string{
		"identities: devices.csv\ntopics: '{Site}/{Client_ID}/{i}'\n" + publishers("", ""):           "oslo/d0/0 rome/d1/1 oslo/d2/0 bern/d3/1",
		"identities: devices.csv\n" + topics + publishers("client-id: 'c{i}', username: 'x{site}'"):  "xoslo/c0 xrome/c1",
		"identities: gaps.csv\nusername: ann\n" + topics + publishers(""):                            "ann/d0 u1/d1",
		"username: ann\nbroker: mqtt://bob@127.0.0.1\n" + topics + publishers("", "username: carol"): "bob/mqTc0 bob/mqTc1 carol/mqTc2 carol/mqTc3",
	} {
		l := onlyLoad(t, text)
		equal(t, text, eachClient(l, func(group, i int) string { return l.TopicsOf(group, l.Fields(group, i, "T"))[0] }), want)
	}
}

func TestIdentitiesThatCannotWorkAreRefused(t *testing.T) {
	inFolder(t, "twice.csv", "client-id\na\n\nb\nc\nb\n", "blank.csv", "client-id,username\n,ann\nb,bob\n", "users.csv", "client-id,username\na,ann\nb,\n",
		"alone.csv", "client-id,password\na,\nb,sesame\n", "wild.csv", "site\noslo\nc++\n")
	t.Setenv("PW", "sesame")
	const file = "identities: devices.csv\n"
	for _, c := range []struct{ text, place, want string }{
		{file + "clients: 10", "s.yaml:1", `devices.csv has 4 rows, and the group "subscribers" has 5 clients`},
		{file + publishers("", "", ""), "s.yaml:1", `has 4 rows, of which earlier groups take 4, and the group "g2" has 2 clients`},
		{file + "sweep: {clients: [4, 6]}", "s.yaml:1", "use fewer clients, or set identities only in the groups that need it (in the case clients-6)"},
		{"identities: missing.csv", "s.yaml:1", "missing.csv"},
		{"identities: twice.csv\nclients: 4", "s.yaml:1", `twice.csv:6: client-id: the id "b" is repeated from twice.csv:4`},
		{"client-id: same", "s.yaml:1", `"same" is repeated from client 0 of the group "subscribers"`},
		{"client-id: d{i}", "s.yaml:1", "the groups with {group}"},
		{publishers("identities: devices.csv", "client-id: 'd{i+1}'"), "s.yaml:3", `the id "d1" is repeated from devices.csv:3`},
		{"identities: blank.csv\nclients: 2", "s.yaml:1", "blank.csv:2: client-id: the value is empty"},
		{"identities: alone.csv\nclients: 2", "s.yaml:1", "alone.csv:3: password: " + needsUser},
		{publishers("identities: users.csv, password-env: PW"), "s.yaml:2", `for client 1 of the group "g0", ` + needsUser},
		{"username: u{i}\npassword-env: UNSET_{i}", "s.yaml:2", "for client 0 of the group \"subscribers\", no environment variable"},
		{"username: '{client-id}'", "s.yaml:1", "{client-id} is random"},
		{"username: ann\npassword-file: '{client-id}.txt'", "s.yaml:2", "{client-id} is random"},
		{file + "clients: 2\ntopics: '{password}'", "s.yaml:3", "a password is never a field"},
		{file + "clients: 2\ntopics: '{town}'", "s.yaml:3", "{town} is not a field"},
		{"topics: '{username}'", "s.yaml:1", "have no user name"},
		{publishers("identities: wild.csv, topics: '{site}'"), "s.yaml:2", "the client of wild.csv:3"},
		{"client-id: '" + strings.Repeat("x", maxIdentityBytes) + "{i}'", "s.yaml:1", "over the limit of 65535 bytes"},
	} {
		refused(t, c.text, nil, c.place, c.want)
	}
}

func TestWhatOnlyMQTT311ForbidsIsAllowedElsewhere(t *testing.T) {
	inFolder(t, "alone.csv", "password\nsesame0\nsesame1\n")
	const want = "::sesame0 ::sesame1"
	text := publishers("identities: alone.csv")
	equal(t, "MQTT 5", logins(onlyLoad(t, text, "protocol=mqtt-5")), want)
	equal(t, "a user for each broker", logins(onlyLoad(t, text, "broker=a=mqtt://ann@127.0.0.1:1", "broker=b=mqtt://bob@127.0.0.1:2")), want)
	equal(t, "one id in AMQP", logins(onlyLoad(t, publishers("client-id: same"), "protocol=amqp")), "same:: same::")
}

func TestEachLoadTakesRowsFromTheTopOfAFileThatIsReadOnce(t *testing.T) {
	inFolder(t)
	s := parse(t, "identities: devices.csv\nsweep: {clients: [2, 4]}")
	equal(t, "first load", logins(&s.Cases()[0].Load), "d0:u0:sesame0 d1:u1:sesame1")
	if err := os.Remove("devices.csv"); err != nil {
		t.Fatal(err)
	}
	larger, err := s.With("clients", "4")
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "derived load", logins(&larger.Cases()[0].Load), logins(&s.Cases()[1].Load))
	if _, err := s.With("clients", "5"); err == nil || !strings.Contains(err.Error(), "devices.csv has 4 rows") {
		t.Errorf("a load beyond the rows: %v", err)
	}
}

func TestIdentitiesThatAreProbablyNotMeantGiveAWarning(t *testing.T) {
	inFolder(t, "sites.csv", "site\noslo\nrome\n", "certs.csv", "client-id,cert-file\na,a.pem\nb,b.pem\n", "gaps.csv", "client-id,username\nd0,\nd1,u1\n",
		"files.csv", "username,password-file,device_id\nu0,0.txt,a\nu1,1.txt,b\n")
	const two = atURL + "clients: 2\n"
	for _, c := range []struct{ flags, code, want string }{
		{"identities=devices.csv client-id=c{i}", warning.NoEffect, "--client-id has no effect: a column of identities"},
		{"identities=devices.csv username=ann", warning.NoEffect, "--username has no effect: the column username"},
		{"identities=devices.csv password=other", warning.NoEffect, "--password has no effect: the column password"},
		{"identities=sites.csv", warning.NoEffect, "no template has one of its columns"},
		{"identities=certs.csv", warning.NoEffect, "no broker is reached over TLS"},
		{"client-id={group}{i}{serial}", warning.ProbableMistake, "{serial} is neither a field nor a column"},
		{"identities=files.csv", warning.ProbableMistake, "set the key password-file to {password-file}"},
		{"username=u{i:5}", warning.ProbableMistake, "{i:5} is not a field"},
		{"username=u{0..9}", warning.ProbableMistake, "{0..9} is not a field"},
	} {
		warnsOnce(t, two, strings.Fields(c.flags), c.code, c.want)
	}
	if got := warned(parse(t, two, "identities=gaps.csv", "username=ann")); got != nil {
		t.Errorf("the flag fills an empty cell, but: %q", got)
	}
	if got := parse(t, two, "identities=files.csv").Cases()[0].YAML; !strings.Contains(string(got), `columns of "files.csv": "device-id, password-file"`) {
		t.Errorf("the unused columns are not named in:\n%s", got)
	}
}

func TestCertificatesOfEachClient(t *testing.T) {
	files := testenv.NewCertificates(t)
	text := func(path string) string {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	const header = "client-id,cert-file,key-file\n"
	inFolder(t, "0.crt", text(files.ClientCert), "0.key", text(files.ClientKey), "1.crt", text(files.ServerCert), "1.key", text(files.ServerKey),
		"1.pem", text(files.ServerCert)+text(files.ServerKey), "certs.csv", header+"a,1.pem,\nb,0.crt,0.key\nc,,\nd,1.crt,1.key\n",
		"swapped.csv", header+"a,0.crt,0.key\nb,1.crt,0.key\n", "lost.csv", header+"a,0.crt,0.key\nb,1.crt,2.key\n", "key.csv", header+"a,0.crt,0.key\nb,,1.key\n")
	const overTLS, templates = "broker: mqtts://127.0.0.1\n", "cert-file: '{i}.crt'\nkey-file: '{i}.key'\n"
	for scenario, want := range map[string]string{
		templates + publishers("", "cert-file: 1.pem"):                         "0 1 1 1",
		templates + "identities: certs.csv\n" + publishers("", ""):             "1 0 none 1",
		publishers("identities: certs.csv, cert-file: 0.crt, key-file: 0.key"): "0 0",
	} {
		l := onlyLoad(t, overTLS+scenario)
		equal(t, scenario, eachClient(l, func(group, i int) string {
			own := l.Groups[group].Identities.Only(i)
			if own.Login(0).Certificate == nil {
				return "none"
			}
			return fmt.Sprint(slices.IndexFunc([]string{"0.crt", "1.crt"}, func(path string) bool { return strings.HasPrefix(string(own.Certificates[0].Cert), text(path)) }))
		}), want)
	}
	for own, want := range map[string]string{
		"identities: swapped.csv": "swapped.csv:3: cert-file: cert-file and key-file: tls: private key does not match",
		"identities: lost.csv":    "lost.csv:3: key-file: open 2.key",
		"identities: key.csv":     "key.csv:3: key-file: a key needs its certificate",
		"cert-file: '{i}.crt'":    "needs key-file, as 0.crt holds no key",
		"key-file: '{i}.key'":     "a key needs its certificate",
	} {
		refused(t, overTLS+publishers(own), nil, "s.yaml:3", want)
	}
	refused(t, atURL+templates, nil, "s.yaml:2", "this is for TLS")
}

func TestNoClientsPasswordIsPrintedOrRecorded(t *testing.T) {
	inFolder(t, "pw.txt", "sesame-file")
	t.Setenv("PW", "sesame-env")
	text := "identities: devices.csv\nbroker: 'exec:serve {port} sesame0 sesame-file'\narg: [--known, sesame1]\nenv: USERS=sesame-env\n" +
		"topics: '{site}/{username}'\nsweep: {qos: [0, 1]}\n" + publishers("", "client-id: 'c{i}', username: ann, password-file: pw.txt, topics: t", "password-env: PW")
	s, err := Parse("s.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	shown := string(s.YAML())
	for _, c := range s.Cases() {
		shown += fmt.Sprintln(string(c.YAML), c.Settings, c.Parameters, c.Warnings)
	}
	if strings.Contains(shown, "sesame") || !strings.Contains(shown, `The first client of g0 has the id "d0" and user "u0", and the last the id "d1" and user "u1".`) {
		t.Errorf("want the clients' names and no password:\n%s", shown)
	}
}

// BenchmarkAMillionIdentities does what --dry-run does, for a million clients.
func BenchmarkAMillionIdentities(b *testing.B) {
	const clients = 1_000_000
	csv := []byte("Client ID;User Name;Password;Site\r\n")
	for i := range clients {
		csv = fmt.Appendf(csv, "device-%07d;user-%[1]d;%016x;site-%d\r\n", i, uint64(i)*0x9e3779b97f4a7c15, i%500)
	}
	file := filepath.Join(b.TempDir(), "devices.csv")
	if err := os.WriteFile(file, csv, 0o600); err != nil {
		b.Fatal(err)
	}
	for _, c := range []struct {
		name  string
		flags []string
	}{
		{"file", []string{"identities=" + file}},
		{"file and fields", []string{"identities=" + file, "topics={Site}/{client-id}/up", "will=gone/{username}", "arg=-v"}},
		{"templates", []string{"client-id={group}-{i:07}", "username=hub/{client-id}"}},
	} {
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				s, err := Parse("s.yaml", fmt.Append(nil, "clients: ", clients), flags(c.flags...)...)
				if err == nil {
					err = s.Check()
				}
				if err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
