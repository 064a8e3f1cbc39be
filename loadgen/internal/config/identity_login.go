package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mqlab/internal/warning"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/spec"
)

// sharedUsernames returns the user name that each broker has for clients with none of their own, once if it is the same for all.
func (id *identifier) sharedUsernames() (names []string) {
	for _, b := range id.setup.Brokers {
		if b.URL == nil {
			names = append(names, id.setup.Username)
		}
		for _, u := range b.URLs() {
			names = append(names, cmp.Or(u.User.Username(), id.setup.Username))
		}
	}
	return slices.Compact(names)
}

// orSharedUsername returns the names with which clients log in, given their own. It adds none if that depends on the broker.
func (id *identifier) orSharedUsername(own []string) []string {
	shared := id.sharedUsernames()
	switch {
	case len(shared) > 1 || shared[0] == "":
		return own
	case len(own) == 0:
		return shared
	}
	names := make([]string, len(own))
	for i, name := range own {
		names[i] = cmp.Or(name, shared[0])
	}
	return names
}

func (id *identifier) passwords() ([]string, error) {
	name, passwords := "password", id.columns["password"]
	for key, read := range map[string]func(string) (string, error){
		"password-env":  passwordFromEnv,
		"password-file": func(path string) (string, error) { return id.inputs.passwords.get(path, passwordFromFile) },
	} {
		if !id.templates.has(key) {
			continue
		}
		name, passwords = key, id.values(key)
		for i, source := range passwords {
			var err error
			if passwords[i], err = read(source); err != nil {
				return nil, id.errorAt(name, i, err)
			}
		}
	}
	return passwords, id.checkPasswords(name, passwords)
}

// checkPasswords refuses a password that a client could not send.
func (id *identifier) checkPasswords(name string, passwords []string) error {
	own := spec.Identities{Usernames: id.group.Identities.Usernames, Passwords: passwords}
	needsOwnUser := id.load.Protocol == spec.MQTT311 && slices.Contains(id.sharedUsernames(), "")
	for i := range max(len(own.Usernames), len(own.Passwords)) {
		switch login := own.Login(i); {
		case len(login.Password) > maxIdentityBytes:
			return id.errorAt(name, i, fmt.Errorf("the password is over the limit of %d bytes", maxIdentityBytes))
		case needsOwnUser && login.Password != "" && login.Username == "":
			return id.errorAt(name, i, errors.New(needsUser))
		}
	}
	return nil
}

func (id *identifier) certificates() ([]*spec.Certificate, error) {
	certs, keys := id.values("cert-file"), id.values("key-file")
	noCertificate := errors.New("a key needs its certificate; set cert-file too")
	switch {
	case len(certs) == 0 && len(keys) > 0:
		return nil, id.errorAt("key-file", 0, noCertificate)
	case len(certs) == 0:
		return nil, nil
	case !id.setup.UsesTLS() && id.templates.has("cert-file"):
		return nil, id.templates["cert-file"].errorf("this is for TLS; give the broker as an %s URL, or set transport", schemes(usesTLS))
	case !id.setup.UsesTLS():
		id.warn(warningf(warning.NoEffect, "The column cert-file of %s has no effect: no broker is reached over TLS.", id.keys.text("identities")))
		return nil, nil
	}
	all, none := make([]*spec.Certificate, max(len(certs), len(keys))), new(spec.Certificate)
	for i := range all {
		files := [2]string{certs[min(i, len(certs)-1)]}
		if len(keys) > 0 {
			files[1] = keys[min(i, len(keys)-1)]
		}
		var err error
		switch {
		case files[0] != "":
			if all[i], err = id.inputs.certificates.get(files, readCertificate); err != nil {
				return nil, id.certificateError(i, err)
			}
		case files[1] != "" && !id.templates.has("key-file"):
			return nil, id.errorAt("key-file", i, noCertificate)
		default:
			all[i] = none
		}
	}
	return all, nil
}

func readCertificate(files [2]string) (*spec.Certificate, error) {
	return driver.ReadCertificate(files[0], files[1])
}

// certificateError puts the key or the cell that is at fault in the place of the flag with which err begins.
func (id *identifier) certificateError(client int, err error) error {
	name, why := "cert-file", strings.TrimPrefix(err.Error(), "--cert-file: ")
	if rest, ok := strings.CutPrefix(why, "--key-file: "); ok {
		name, why = "key-file", rest
	}
	why = strings.NewReplacer("--cert-file", "cert-file", "--key-file", "key-file").Replace(why)
	return id.errorAt(name, client, fmt.Errorf("%s%.0w", why, err))
}
