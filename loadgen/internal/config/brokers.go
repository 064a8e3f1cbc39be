package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"

	"mqlab/internal/brokername"
	"mqlab/internal/lazy"
	"mqlab/loadgen/internal/config/key"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/target"
	"mqlab/record"
)

const (
	maxBrokers = 100
	maxNodes   = 1000
)

var (
	// labelPrefix matches the LABEL= of [LABEL=]TARGET. An = that follows a colon belongs to the target.
	labelPrefix = lazy.Regexp(`^[^:=]*=`)
	kindPrefix  = lazy.Regexp(`^[A-Za-z]+:(//)?`)
)

func isURL(k spec.Kind) bool     { return k.Runs == record.Remote }
func usesTLS(k spec.Kind) bool   { return k.TLS }
func isBundled(k spec.Kind) bool { return k.Bundled }

// schemes lists the URL schemes that pass the test, for a message.
func schemes(test func(spec.Kind) bool) string { return target.Alternatives(target.Names(test)) }

// countKinds returns how many of the brokers are of a kind that passes the test.
func countKinds(s spec.Setup, test func(spec.Kind) bool) int {
	return len(slices.DeleteFunc(slices.Clone(s.Brokers), func(b spec.Target) bool { return !test(b.Kind) }))
}

func readBrokers(s setting) ([]spec.Target, error) {
	texts := s.texts()
	if len(texts) == 0 {
		texts = []string{""}
	}
	if len(texts) > maxBrokers {
		return nil, s.errorf("%d brokers are over the limit of %d", len(texts), maxBrokers)
	}
	brokers, taken := make([]spec.Target, len(texts)), reportNames()
	for i, text := range texts {
		label := labelPrefix().FindString(text)
		b, err := parseTarget(text[len(label):])
		if err != nil {
			return nil, s.errorf("%w", err)
		}
		if b.Label = strings.TrimSuffix(label, "="); label != "" {
			if err := key.CheckName(b.Label); err != nil {
				return nil, s.errorf("the label %w", err)
			}
			if !taken.claim(b.Label) {
				return nil, s.errorf("the label %q is taken, by another broker or by a file of the report", b.Label)
			}
		}
		brokers[i] = b
	}
	for i, b := range brokers {
		if b.Label == "" {
			brokers[i].Label = taken.distinct(defaultLabel(b))
		}
	}
	nameBrokers(brokers)
	return brokers, nil
}

// nameBrokers gives the brokers the names that the report will show.
func nameBrokers(brokers []spec.Target) {
	all := make([]brokername.Broker, len(brokers))
	for i, b := range brokers {
		all[i] = brokername.Broker{Label: b.Label, Target: b.Recorded(b.Kind.Runs)}
	}
	for i, b := range all {
		if name := brokername.Shown(b, all...); name != b.Label {
			brokers[i].Shown = name
		}
	}
}

// findBroker returns the broker that has this label, or else the one that is shown under this name.
func findBroker(brokers []spec.Target, typed string) (spec.Target, bool) {
	i := slices.IndexFunc(brokers, func(b spec.Target) bool { return b.Label == typed })
	if i < 0 {
		i = slices.IndexFunc(brokers, func(b spec.Target) bool { return b.Name() == typed })
	}
	if i < 0 {
		return spec.Target{}, false
	}
	return brokers[i], true
}

// parseTarget reads a target without its label. Its errors quote no more than the first word, since a mistyped URL may have a password anywhere.
func parseTarget(text string) (b spec.Target, err error) {
	name := cmp.Or(kindPrefix().FindString(text), text)
	kind, known := target.KindNamed(name)
	b = spec.Target{Kind: kind, Text: text, Argument: text[len(name):]}
	advice := "; write " + target.Forms(func(k spec.Kind) bool { return !isURL(k) }) + ", or a URL that begins with " + schemes(isURL)
	switch {
	case !known && strings.ContainsAny(text, ":@") && !strings.HasSuffix(name, "//"):
		return b, errors.New("this is not a target" + advice)
	case !known:
		words := target.Names(func(k spec.Kind) bool { return !isURL(k) && k.Argument == "" })
		return b, fmt.Errorf("%.40q is not a target%s", name, cmp.Or(key.Suggest(name, words), advice))
	case strings.Contains(name, ":") && strings.TrimSpace(b.Argument) == "":
		return b, fmt.Errorf("nothing follows %s", name)
	case !isURL(kind):
		return b, nil
	}
	nodes := spec.SplitNodes(text)
	if len(nodes) > maxNodes {
		return b, fmt.Errorf("%d nodes are over the limit of %d", len(nodes), maxNodes)
	}
	for i, node := range nodes {
		u, err := parseURL(node, kind)
		switch {
		case err != nil && len(nodes) > 1:
			return b, fmt.Errorf("node %d: %w", i+1, err)
		case err != nil:
			return b, err
		case i == 0:
			b.URL = u
		default:
			b.OtherURLs = append(b.OtherURLs, u)
		}
	}
	return b, nil
}

// parseURL reads the URL of one node, and gives it the usual spelling of its scheme. first is the kind of the broker's first node.
func parseURL(text string, first spec.Kind) (*url.URL, error) {
	name := kindPrefix().FindString(text)
	kind, _ := target.KindNamed(name)
	if kind.AMQPOnly != first.AMQPOnly {
		return nil, fmt.Errorf("%s and %s are different protocols, and a broker's nodes must speak the same", first.Name, name)
	}
	// The parser's own error quotes the URL. An @ after the host means that part of a password was taken for the host.
	u, err := url.Parse(text)
	if host, _, _ := strings.Cut(text[max(strings.LastIndexByte(text, '@'), len(name)):], "/"); strings.Contains(host, ",") && (err != nil || strings.Contains(u.Host, ",")) {
		return nil, fmt.Errorf("write each node as a whole URL, as in %sa,%[1]sb", name)
	}
	if err != nil || u.Hostname() == "" || strings.Count(u.Host, ":") > 1 && u.Host[0] != '[' ||
		strings.Contains(u.Path+u.Fragment, "@") || u.User == nil && strings.Contains(u.RawQuery, "@") {
		return nil, fmt.Errorf("the URL is not of the form %sUSER:PASSWORD@HOST:PORT; put an IPv6 address in brackets, and %%-escape any / ? # or %% in a password", name)
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
		return nil, errors.New("the URL's port is not between 1 and 65535")
	}
	u.Scheme = strings.TrimSuffix(kind.Name, "://")
	return u, nil
}

func defaultLabel(b spec.Target) string {
	switch {
	case len(b.OtherURLs) > 0:
		return fmt.Sprintf("%s-%d-nodes", b.URL.Host, b.Nodes())
	case b.URL != nil:
		return b.URL.Host
	case b.Kind.Argument == spec.ShellCommand:
		words := strings.Fields(b.Argument)
		program := max(slices.IndexFunc(words, func(word string) bool { return !strings.Contains(word, "=") }), 0)
		name, _, _ := strings.Cut(words[program], "=")
		return path.Base(strings.ReplaceAll(strings.Trim(name, `"'`), `\`, "/"))
	case b.Kind.Argument == spec.ImageName:
		name, _, _ := strings.Cut(b.Argument, "@")
		return path.Base(name)
	}
	return cmp.Or(strings.Replace(b.Text, ":", "-", 1), brokername.Bundled)
}
