package secret

import (
	"strings"
	"testing"
)

func TestRedact(t *testing.T) {
	for text, want := range map[string]string{
		"mqtt://ann:se@same@host:1883/a":           "mqtt://ann:xxxxx@host:1883/a",
		"b=amqp://:se/sa#me@host":                  "b=amqp://:xxxxx@host",
		"mqtt://ann@example.org:sesame@host":       "mqtt://ann@example.org:xxxxx@host",
		"exec:b --password sesame --pass=a -v":     "exec:b --password xxxxx --pass=xxxxx -v",
		"exec:API_TOKEN='open sesame' b":           "exec:API_TOKEN='xxxxx' b",
		"remote_password sesame\nport 1":           "remote_password xxxxx\nport 1",
		"remote_password open sesame\nport 1":      "remote_password xxxxx\nport 1",
		"default_pass = se&sa'me":                  "default_pass = xxxxx",
		`{user: ann, "password": "sesame"}`:        `{user: ann, "password": "xxxxx"}`,
		`{default_pass, <<"sesame">>}`:             `{default_pass, <<"xxxxx">>}`,
		"<password>sesame</password>":              "<password>xxxxx</password>",
		"-----BEGIN PRIVATE KEY-----\nA\n-----END": "-----BEGIN PRIVATE KEY-----xxxxx-----END",

		"mqtt://ann:sesame@a:1,mqtt://b,ssl://bob:open,sesame@c": "mqtt://ann:xxxxx@a:1,mqtt://b,ssl://bob:xxxxx@c",
		"x=wss://a/?token=sesame,wss://b/?token=sesame":          "x=wss://a/?token=xxxxx,wss://b/?token=xxxxx",

		"mqtt://ann@host:1883":         "",
		"password_file /etc/passwords": "",
		"allow_empty_password true":    "",
		"default_pass = {password}":    "",
		"exec:b -f /etc/passwd -v":     "",
		"mqtt://token:1883":            "",
		"bypass all":                   "",
		"image:my-token:2@sha256:abc":  "",
		"base=git:HEAD@{1}":            "",
	} {
		if want == "" {
			want = text
		}
		if got := Redact(text); got != want {
			t.Errorf("%q becomes %q, want %q", text, got, want)
		}
	}
}

func TestRedactWords(t *testing.T) {
	for words, want := range map[string]string{
		"--password|open sesame|--qos|1":               "--password|xxxxx|--qos|1",
		"--password=open sesame|--password|true":       "--password=xxxxx|--password|xxxxx",
		"--env|MY_KEY=a b|--env=AUTH=a|--env|LEVEL=3":  "--env|MY_KEY=xxxxx|--env=AUTH=xxxxx|--env|LEVEL=3",
		"--arg|--token|--arg|sesame|--arg|-v":          "--arg|--token|--arg|xxxxx|--arg|-v",
		"--arg=--pass|--arg=sesame|--arg=--secret=a":   "--arg=--pass|--arg=xxxxx|--arg=--secret=xxxxx",
		"--broker|mqtt://ann:sesame@host|--env|MY_KEY": "--broker|mqtt://ann:xxxxx@host|--env|MY_KEY",
		"--password-file|users|--token|{password}":     "--password-file|users|--token|{password}",

		"--broker-option|a.env=MY_KEY=a b|--broker-option=a.env=LEVEL=3":                           "--broker-option|a.env=MY_KEY=xxxxx|--broker-option=a.env=LEVEL=3",
		"--broker-option|a.arg=--token|--broker-option|b.arg=-v|--broker-option|a.arg=open sesame": "--broker-option|a.arg=--token|--broker-option|b.arg=-v|--broker-option|a.arg=xxxxx",
	} {
		if got := strings.Join(RedactWords(strings.Split(words, "|")), "|"); got != want {
			t.Errorf("%s becomes %s, want %s", words, got, want)
		}
	}
}
