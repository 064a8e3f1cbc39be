package workload

import (
	"io"
	"os"
	"regexp"
	"strings"

	"mqlab/loadgen/internal/workload/document"
	"mqlab/loadgen/internal/workload/key"
)

// maxPassword is all that MQTT can carry.
const maxPassword = 65535

func readPassword(keys settings) (string, error) {
	switch {
	case keys.has("password"):
		return keys.text("password"), nil
	case keys.has("password-env"):
		password, ok := os.LookupEnv(keys.text("password-env"))
		if !ok { // unnamed, in case the password itself was given
			return "", keys["password-env"].errorf("no environment variable of that name is set")
		}
		return password, nil
	case keys.has("password-file"):
		data, err := ReadAtMost(keys.text("password-file"), maxPassword)
		if err != nil {
			return "", keys["password-file"].errorf("%w", err)
		}
		password := strings.TrimRight(document.Decode(data), "\n")
		if password == "" || len(data) > maxPassword || strings.Contains(password, "\n") {
			return "", keys["password-file"].errorf("%s should hold the password alone, on one line", keys.text("password-file"))
		}
		return password, nil
	}
	return os.Getenv("MQLAB_PASSWORD"), nil
}

// ReadAtMost reads a file or a pipe, and stops one byte past the limit.
func ReadAtMost(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, limit+1))
}

// readEnv gives a NAME without a value the one that it has here.
func readEnv(s setting) ([]string, error) {
	env := s.texts()
	for i, name := range env {
		if !strings.Contains(name, "=") {
			value, ok := os.LookupEnv(name)
			if !ok {
				return nil, s.errorf("the environment variable %s is not set; set it, or write %[1]s=VALUE", name)
			}
			env[i] += "=" + value
		}
	}
	return env, nil
}

const secretWord = `[\w.-]*(?i:pass|pwd|secret|token|credential|cookie|api[_-]?key|private[_-]?key|signature)[\w.-]*`

var (
	urlPassword  = regexp.MustCompile(`(://[^/:\s]*):[^/\s]*@`)
	secretName   = regexp.MustCompile(`^-*` + secretWord + `$`)
	secretOption = regexp.MustCompile(`((?:^|[\s?&])(?:-*` + secretWord + `=|-+` + secretWord + `\s+))("[^"]*"|'[^']*'|[^\s&]+)`)
	namesAFile   = regexp.MustCompile(`(?i)(file|path)\W*$`)
)

func secret(name string) bool { return secretName.MatchString(name) && !namesAFile.MatchString(name) }

// public returns the setup keys as they may be written down.
func public(keys settings) settings {
	shown := settings{}
	for name, s := range keys {
		// Where one run's results go is no part of the plan.
		if s.key.Scope&key.Setup == 0 || name == "out" && s.at.flag || s.text() == "" && name != "arg" {
			continue
		}
		texts := s.texts()
		s.values = make([]key.Value, len(texts))
		for i, text := range texts {
			variable, _, _ := strings.Cut(text, "=")
			switch {
			case name == "env" && (secret(variable) || urlPassword.MatchString(text)):
				text = variable // to be taken from the environment
			case name == "arg" && i > 0 && strings.HasPrefix(texts[i-1], "-") && secret(texts[i-1]):
				text = hidden
			case name == "arg":
				text = conceal(text)
			case name == "broker":
				b, _ := cutLabel(text)
				form, rest := b.form()
				text = strings.TrimSuffix(text, b.Target) + urlPassword.ReplaceAllString(form+conceal(rest), "$1@")
			}
			s.values[i].Text = text
		}
		shown[name] = s
	}
	return shown
}

const hidden = "REDACTED"

// conceal takes the passwords out of a command or a URL.
func conceal(text string) string {
	return secretOption.ReplaceAllStringFunc(urlPassword.ReplaceAllString(text, "$1@"), func(option string) string {
		if name := secretOption.FindStringSubmatch(option)[1]; !namesAFile.MatchString(name) {
			return name + hidden
		}
		return option
	})
}
