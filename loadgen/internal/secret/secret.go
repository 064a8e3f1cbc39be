// Package secret recognises passwords and the like in text, so that they reach no record, report or log.
package secret

import (
	"regexp"
	"slices"
	"strings"

	"mqlab/internal/lazy"
	"mqlab/loadgen/internal/spec"
)

// Hidden stands in for a secret, as in url.URL.Redacted.
const Hidden = "xxxxx"

const secretWord = `(?:pass(?:word|wd|phrase)|(?:\b|_)pass|pwd|secret|token|cookie|credentials?|(?:api|access|private|secret)[_-]?key)`

var (
	secretName   = lazy.Regexp(`(?i)` + secretWord + `|key|auth`)
	secretOption = lazy.Regexp(`(?i)^-[\w.-]*` + secretWord + `$`)
	plainName    = lazy.Regexp(`^(?:[\w.-]+=)?(?:image|git):\S*$`)
	urlTarget    = lazy.Regexp(`^(?:--broker=)?(?:[^:=\n]*=)?[a-z]+://.*$`)
	// brokerOption matches the start of a value of --broker-option that is passed on to a broker.
	brokerOption = lazy.Regexp(`^([^=]*)\.(arg|env)=`)
	notSecret    = lazy.Regexp(`^(?:\{password\}|true|false|\{)$`)
	// Each capture group of these patterns matches a secret.
	secretPatterns = []func() *regexp.Regexp{
		// A URL's password runs to the last @, so that one with unescaped characters is hidden too.
		lazy.Regexp(`://[^\s:/]*:(\S+)@`),
		// A setting on a line of its own may have any character in its value.
		lazy.Regexp(`(?im)^[ \t]*[\w.]*` + secretWord + `[ \t]*[=: \t][ \t]*([^\s"'=:].*?)[ \t]*$`),
		// This matches --password x, "token": "x" and default_pass = x, but not password_file x or /etc/passwd x.
		lazy.Regexp(`(?i)(?:^|[^/\w.-])[\w.-]*` + secretWord + `(?:_hash)?["']?(?:[ \t]*[:=,>][ \t]*(?:<<)?|[ \t]+)(?:"([^"\n]+)"|'([^'\n]+)'|([^\s"'<&]+))`),
		lazy.Regexp(`(?s)-----BEGIN [A-Z ]*PRIVATE KEY-----(.+?)-----END`),
	}
)

// Redact hides what looks like a password in a target, an argument or a configuration.
func Redact(text string) string {
	for _, span := range slices.Backward(spans(text)) {
		text = text[:span[0]] + Hidden + text[span[1]:]
	}
	return text
}

// RedactWords is Redact for a command line, where a secret may be the word after its option, or after --arg and that option.
func RedactWords(words []string) []string {
	redacted := make([]string, len(words))
	var option string
	lastArg := map[string]string{} // by the label of a broker
	for i, word := range words {
		if value, joined := strings.CutPrefix(word, "--broker-option="); option != "--password" && (joined || i > 0 && words[i-1] == "--broker-option") {
			redacted[i] = word[:len(word)-len(value)] + redactBrokerOption(value, lastArg)
			continue
		}
		if word == "--arg" && option != "--password" {
			redacted[i] = word
			continue
		}
		flag, value := "", word
		for _, prefix := range []string{"--arg=", "--env=", "--password="} {
			if rest, ok := strings.CutPrefix(word, prefix); ok {
				flag, value = prefix, rest
			}
		}
		switch name, _, isSet := strings.Cut(value, "="); {
		case option == "--password" || flag == "--password=" || secretOption().MatchString(option) && !notSecret().MatchString(value):
			redacted[i] = flag + Hidden
		case (option == "--env" || flag == "--env=") && isSet && InVariable(value):
			redacted[i] = flag + name + "=" + Hidden
		default:
			redacted[i] = flag + Redact(value)
		}
		option = value
	}
	return redacted
}

// redactBrokerOption redacts LABEL.KEY=VALUE as it would the flag --KEY. It keeps each broker's latest argument in lastArg.
func redactBrokerOption(text string, lastArg map[string]string) string {
	match := brokerOption().FindStringSubmatch(text)
	if match == nil {
		return Redact(text)
	}
	label, value, before := match[1], text[len(match[0]):], "--env"
	if match[2] == "arg" {
		before, lastArg[label] = lastArg[label], value
	}
	return match[0] + RedactWords([]string{before, value})[1]
}

// InVariable reports whether NAME=VALUE may hold a secret, by its name or its value.
func InVariable(entry string) bool {
	name, value, _ := strings.Cut(entry, "=")
	return secretName().MatchString(name) && !notSecret().MatchString(value) || Redact(value) != value
}

// Find returns what Redact would hide.
func Find(text string) []string {
	var found []string
	for _, span := range spans(text) {
		found = append(found, text[span[0]:span[1]])
	}
	return found
}

// spans finds where the secrets are, in order and not overlapping.
func spans(text string) [][2]int {
	if plainName().MatchString(text) {
		return nil
	}
	if !urlTarget().MatchString(text) {
		return spansFrom(text, 0)
	}
	// Each node's URL is searched alone, or a secret would seem to run on into the next.
	var found [][2]int
	end := 0
	for _, node := range spec.SplitNodes(text) {
		start := end + strings.Index(text[end:], node)
		found, end = append(found, spansFrom(node, start)...), start+len(node)
	}
	return found
}

// spansFrom is spans for a part of a text that begins at offset.
func spansFrom(text string, offset int) [][2]int {
	var found [][2]int
	for _, pattern := range secretPatterns {
		for _, match := range pattern().FindAllStringSubmatchIndex(text, -1) {
			for group := range slices.Chunk(match[2:], 2) {
				if group[0] >= 0 && !notSecret().MatchString(text[group[0]:group[1]]) {
					found = append(found, [2]int{offset + group[0], offset + group[1]})
				}
			}
		}
	}
	slices.SortFunc(found, func(a, b [2]int) int { return a[0] - b[0] })
	var merged [][2]int
	for _, span := range found {
		if last := len(merged) - 1; last >= 0 && span[0] <= merged[last][1] {
			merged[last][1] = max(merged[last][1], span[1])
		} else {
			merged = append(merged, span)
		}
	}
	return merged
}
