// Package auth reads Mosquitto's password and ACL files, and answers who may connect and what they may do.
package auth

import (
	"crypto/hmac"
	"crypto/sha512"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// Passwords is a password file. It is safe for concurrent use.
type Passwords struct {
	users map[string]hash
	dummy hash // checked for an unknown user, so that timing does not reveal which users exist

	mu      sync.Mutex
	waiting []check
	workers int
}

type check struct {
	user, password string
	done           func(ok bool)
}

type hash struct {
	iterations int // PBKDF2 iterations; 0 for one round of SHA-512
	salt, sum  []byte
}

// LoadPasswords reads a file as mosquitto_passwd writes it: "user:$7$iterations$salt$hash" or "user:$6$salt$hash" on each line.
func LoadPasswords(path string) (*Passwords, error) {
	p := &Passwords{users: map[string]hash{}}
	err := eachLine(path, func(line, _ string) error {
		user, encoded, ok := strings.Cut(line, ":")
		if user, encoded = strings.TrimSpace(user), strings.TrimSpace(encoded); !ok || user == "" {
			return errors.New(`want "user:hash", as mosquitto_passwd writes`)
		}
		if strings.HasPrefix(user, ";") || strings.HasPrefix(user, "//") {
			return fmt.Errorf("this would let %.200q log in; a comment begins with #", user)
		}
		if err := characterMistake(user); err != nil {
			return fmt.Errorf("the user's name would be %.200q: %w", user, err)
		}
		if _, seen := p.users[user]; seen {
			return fmt.Errorf("user %q is listed twice", user)
		}
		h, err := parseHash(encoded)
		if err != nil {
			return fmt.Errorf("user %q: %w", user, err)
		}
		p.users[user], p.dummy = h, h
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
	case strings.HasPrefix(encoded, "$") && strings.ContainsAny(encoded, " \t;#"):
		return h, errors.New("something follows the hash; put a comment on a line of its own, beginning with #")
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

// matches checks a password, and calls pause between rounds. The key is one block long, so PBKDF2 is a simple chain of HMACs.
func (h hash) matches(password string, pause func()) bool {
	if h.iterations == 0 {
		sum := sha512.Sum512(append([]byte(password), h.salt...))
		return subtle.ConstantTimeCompare(sum[:], h.sum) == 1
	}
	mac := hmac.New(sha512.New, []byte(password))
	block, sum := append(slices.Clone(h.salt), 0, 0, 0, 1), make([]byte, sha512.Size)
	for round := range h.iterations {
		mac.Reset()
		mac.Write(block)
		block = mac.Sum(block[:0])
		subtle.XORBytes(sum, sum, block)
		if round%64 == 0 {
			pause()
		}
	}
	return subtle.ConstantTimeCompare(sum, h.sum) == 1
}

// Has reports whether the file lists a user.
func (p *Passwords) Has(user string) bool {
	_, known := p.users[user]
	return known
}

// Check returns at once, and later calls done on another goroutine. A handler pauses its connection, and in done returns
// to its loop with Conn.Run. Checks are queued in order, and use at most half the cores.
func (p *Passwords) Check(user, password string, done func(ok bool)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = append(p.waiting, check{user, password, done})
	if p.workers < max(runtime.GOMAXPROCS(0)/2, 1) {
		p.workers++
		go p.work()
	}
}

func (p *Passwords) work() {
	// On one core the I/O loop runs only while this goroutine sleeps, because runtime.Gosched does not poll the network.
	lastSleep := time.Now()
	pause := func() {
		if time.Since(lastSleep) > time.Millisecond {
			time.Sleep(50 * time.Microsecond)
			lastSleep = time.Now()
		}
	}
	for c, ok := p.next(); ok; c, ok = p.next() {
		h, known := p.users[c.user]
		if !known {
			h = p.dummy
		}
		c.done(h.matches(c.password, pause) && known)
		pause()
	}
}

// next takes a check off the queue. If the queue is empty it reports false, and the calling worker must exit.
func (p *Passwords) next() (c check, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.waiting) == 0 {
		p.waiting = nil
		p.workers--
		return c, false
	}
	c, p.waiting[0], p.waiting = p.waiting[0], check{}, p.waiting[1:]
	return c, true
}
