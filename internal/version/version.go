// Package version names this build of mqlab.
package version

import "runtime/debug"

// release is set by the linker: -X mqlab/internal/version.release=VERSION.
var release string

// String returns the release, or else the version that the Go toolchain recorded, or else "devel".
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
