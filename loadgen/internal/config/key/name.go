package key

import (
	"fmt"
	"strings"

	"mqlab/internal/lazy"
)

// MaxNameBytes leaves room for a suffix within the 255 bytes that a file name may have.
const MaxNameBytes = 200

var (
	unsafeInName = lazy.Regexp(`[^\pL\pM\pN ._+()-]+`)
	// Windows reserves these names for devices, with any extension.
	device = lazy.Regexp(`(?i)^(con|prn|aux|nul|com[0-9]|lpt[0-9])(\.|$)`)
)

// SafeName turns text into a folder name that is valid on any system.
func SafeName(text string) string {
	name := strings.TrimLeft(unsafeInName().ReplaceAllString(text, "-"), " .+-")
	if device().MatchString(name) {
		name = "_" + name
	}
	if len(name) > MaxNameBytes {
		name = strings.ToValidUTF8(name[:MaxNameBytes], "")
	}
	if name = strings.TrimRight(name, " .-"); name == "" {
		return "unnamed"
	}
	return name
}

// CheckName refuses a name that SafeName would change.
func CheckName(name string) error {
	if safe := SafeName(name); safe != name {
		return fmt.Errorf("%.60q cannot name a folder; use letters, digits, dots and dashes, as in %.60q", name, safe)
	}
	return nil
}
