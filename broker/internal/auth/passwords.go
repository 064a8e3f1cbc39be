// Package auth reads Mosquitto's password and ACL files, and answers who may connect and what they may do.
package auth

import (
	"crypto/pbkdf2"
	"crypto/sha512"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"time"
)

// Passwords is a password file. It is safe for concurrent use.
type Passwords struct {
	users map[string]hash
	decoy hash // checked for an unknown user, so that the time taken does not tell who exists

	mu      sync.Mutex
	waiting []func()
	workers int
}

type hash struct {
	iterations int // of PBKDF2; 0 for one round of SHA-512
	salt, sum  []byte
}

// LoadPasswords reads a file as mosquitto_passwd writes it: "user:$7$iterations$salt$hash" or "user:$6$salt$hash" on each line.
func LoadPasswords(path string) (*Passwords, error) {
	p := &Passwords{users: map[string]hash{}}
	err := eachLine(path, func(line string) error {
		user, encoded, ok := strings.Cut(line, ":")
		if !ok || user == "" {
			return errors.New(`want "user:hash", as mosquitto_passwd writes`)
		}
		if _, seen := p.users[user]; seen {
			return fmt.Errorf("user %q is listed twice", user)
		}
		h, err := parseHash(encoded)
		if err != nil {
			return fmt.Errorf("user %q: %w", user, err)
		}
		p.users[user], p.decoy = h, h
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("password file: %w", err)
	}
	return p, nil
}

func parseHash(encoded string) (h hash, err error) {
	fields := strings.Split(encoded, "$")
	switch {
	case len(fields) == 5 && fields[0] == "" && fields[1] == "7":
		if h.iterations, err = strconv.Atoi(fields[2]); err != nil || h.iterations < 1 {
			return h, fmt.Errorf("the iteration count %q is not a positive number", fields[2])
		}
	case len(fields) == 4 && fields[0] == "" && fields[1] == "6":
	case strings.HasPrefix(encoded, "$argon2"):
		return h, errors.New(`argon2 hashes are not supported; use "mosquitto_passwd -H sha512-pbkdf2"`)
	default:
		return h, errors.New(`the password is not a $6$ or $7$ hash; "mosquitto_passwd -U FILE" hashes a plain-text file`)
	}
	var saltErr, sumErr error
	h.salt, saltErr = base64.StdEncoding.DecodeString(fields[len(fields)-2])
	h.sum, sumErr = base64.StdEncoding.DecodeString(fields[len(fields)-1])
	if saltErr != nil || sumErr != nil || len(h.sum) != sha512.Size {
		return h, errors.New("the hash is damaged or cut short")
	}
	return h, nil
}

func (h hash) matches(password string) bool {
	if h.iterations == 0 {
		sum := sha512.Sum512(append([]byte(password), h.salt...))
		return subtle.ConstantTimeCompare(sum[:], h.sum) == 1
	}
	sum, err := pbkdf2.Key(sha512.New, password, h.salt, h.iterations, sha512.Size)
	return err == nil && subtle.ConstantTimeCompare(sum, h.sum) == 1
}

// Check returns at once, and later calls done on another goroutine. A handler pauses its connection, and in done
// returns to its loop with Conn.Run. Checks wait their turn, and take half the cores at most.
func (p *Passwords) Check(user, password string, done func(ok bool)) {
	h, known := p.users[user]
	if !known {
		h = p.decoy
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = append(p.waiting, func() { done(h.matches(password) && known) })
	if p.workers < max(runtime.GOMAXPROCS(0)/2, 1) {
		p.workers++
		go p.work()
	}
}

func (p *Passwords) work() {
	for {
		p.mu.Lock()
		if len(p.waiting) == 0 {
			p.waiting = nil
			p.workers--
			p.mu.Unlock()
			return
		}
		check := p.waiting[0]
		p.waiting[0], p.waiting = nil, p.waiting[1:]
		p.mu.Unlock()
		check()
		// Sleeping, unlike yielding, makes the scheduler poll the network: on one core that is what lets the loop run.
		time.Sleep(time.Microsecond)
	}
}
