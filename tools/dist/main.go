// Dist builds mqlab's release files: an archive for each platform, Debian packages, and their checksums.
// It is run from the top of the checkout, and needs only Go, which downloads nfpm.
package main

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const allPlatforms = "linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64"

func main() {
	out := flag.String("out", "dist", "the `folder` to write to")
	version := flag.String("version", "", "the `version`; by default it comes from git")
	platforms := flag.String("platforms", "", "what to build, of: "+allPlatforms)
	flag.Parse()
	if err := run(*out, *version, strings.Fields(cmp.Or(*platforms, allPlatforms))); err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

// A version must be valid both in a file name and in a Debian package.
var validVersion = regexp.MustCompile(`^[0-9][0-9A-Za-z.+-]*$`)

func run(out, version string, platforms []string) error {
	version = strings.TrimPrefix(cmp.Or(version, gitVersion()), "v")
	if !validVersion.MatchString(version) {
		return fmt.Errorf("%q is not a version such as 1.2.0", version)
	}
	for _, platform := range platforms {
		if !slices.Contains(strings.Fields(allPlatforms), platform) {
			return fmt.Errorf("%q is not one of %s", platform, allPlatforms)
		}
	}
	r, err := newRelease(version)
	if err != nil {
		return err
	}
	artifacts := map[string][]byte{}
	for _, platform := range platforms {
		system, arch, _ := strings.Cut(platform, "/")
		made, err := r.artifacts(system, arch)
		if err != nil {
			return err
		}
		maps.Copy(artifacts, made)
	}
	return write(out, artifacts)
}

// write replaces an earlier release in the folder, so that the checksums cover every release file in it.
func write(out string, artifacts map[string][]byte) error {
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	entries, err := os.ReadDir(out)
	for _, entry := range entries {
		if artifactName.MatchString(entry.Name()) {
			err = errors.Join(err, os.Remove(filepath.Join(out, entry.Name())))
		}
	}
	var sums []byte
	for _, name := range slices.Sorted(maps.Keys(artifacts)) {
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(artifacts[name]), name)
		err = errors.Join(err, os.WriteFile(filepath.Join(out, name), artifacts[name], 0o644))
		fmt.Println(filepath.Join(out, name))
	}
	return errors.Join(err, os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums, 0o644))
}

var artifactName = regexp.MustCompile(`^mqlab_.*_(amd64|arm64)\.(tar\.gz|zip|deb)$`)
