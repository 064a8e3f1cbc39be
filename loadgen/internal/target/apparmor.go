package target

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"mqlab/internal/lazy"
	"mqlab/loadgen/internal/host/child"
)

// appArmorChild is a child process whose exit error explains when AppArmor or a snap kept it from reading its configuration.
type appArmorChild struct {
	*child.Child
	folder string
}

// unopenedConfig matches Mosquitto's error message, which has the path in quotes from version 2.1.
var unopenedConfig = lazy.Regexp(`(?m)Unable to open config file '?(.+?)'?\.?\r?$`)

// Err adds the cause and the remedy if Mosquitto reports that it cannot open a file which this user can open.
func (c appArmorChild) Err() error {
	err := c.Child.Err()
	match := unopenedConfig().FindStringSubmatch(c.Output())
	if match == nil {
		return err
	}
	file, openErr := os.Open(match[1])
	if openErr != nil {
		return err
	}
	file.Close()
	rule := `"` + realPath(match[1]) + `" r,`
	if strings.HasPrefix(match[1], c.folder+string(filepath.Separator)) { // each start has a new folder
		rule = `"` + filepath.Join(realPath(filepath.Dir(c.folder)), "mqlab-*", "**") + `" rwk,`
	}
	return fmt.Errorf("%w: it was not allowed to read its configuration, though this user is. "+
		"Ubuntu's AppArmor profile lets Mosquitto read only /etc/mosquitto, and a snap has a /tmp of its own. Use --broker image:NAME, or extend the profile:\n"+
		"  echo %s | sudo tee -a /etc/apparmor.d/local/mosquitto && sudo apparmor_parser -r /etc/apparmor.d/mosquitto", err, child.Quote(rule))
}

// realPath returns the path by which AppArmor knows a file.
func realPath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	return path
}
