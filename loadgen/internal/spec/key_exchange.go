package spec

import "crypto/tls"

// KeyExchange names the one key exchange that the clients offer in a TLS handshake. If it is empty, they offer those of crypto/tls.
type KeyExchange string

var keyExchangeGroups = map[KeyExchange]tls.CurveID{
	"x25519": tls.X25519, "p256": tls.CurveP256, "p384": tls.CurveP384, "p521": tls.CurveP521, "x25519mlkem768": tls.X25519MLKEM768,
}

// Groups returns the value for tls.Config.CurvePreferences.
func (k KeyExchange) Groups() []tls.CurveID {
	if k == "" {
		return nil
	}
	return []tls.CurveID{keyExchangeGroups[k]}
}
