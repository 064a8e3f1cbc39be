package summary

import (
	"slices"
	"strings"

	"mqlab/record"
)

// DescribeTLS names the version, cipher and key exchange of each different handshake, in sorted order. It is empty without TLS.
func (s *Summary) DescribeTLS() string {
	var all []string
	for _, h := range s.TLS {
		text := h.Version + " with " + h.Cipher
		if h.KeyExchange != "" {
			text += " and the key exchange " + strings.Replace(h.KeyExchange, "CurveP", "P-", 1) // Go's name for P-256 is CurveP256
		}
		all = append(all, text)
	}
	slices.Sort(all)
	return strings.Join(slices.Compact(all), ", or ")
}

func insecure(s *Summary) string {
	if slices.ContainsFunc(s.TLS, func(h record.TLS) bool { return h.Unverified }) {
		return "The broker's certificate was not verified (--insecure), so nothing shows which server answered, and connect times leave out the cost of verifying. " +
			"To verify it, leave out --insecure, and name any private authority with --ca-file."
	}
	return ""
}
