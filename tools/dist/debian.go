package main

import (
	_ "embed"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// nfpm is run as a tool, so that it is not a dependency of mqlab. Its later versions need a newer Go than go.mod does.
const nfpm = "github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.46.3"

//go:embed nfpm.yaml
var nfpmConfig []byte

// debianPackage writes the package's files to a temporary folder and has nfpm pack them.
func (r *release) debianPackage(arch string, program file, manual files) ([]byte, error) {
	dir, err := os.MkdirTemp("", "dist")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	inputs := files{"nfpm.yaml": {content: nfpmConfig}, "mqlab": program, "copyright": manual["LICENSE"]}
	maps.Copy(inputs, r.completions)
	for path, f := range manual {
		inputs["manual/"+path] = f
	}
	for path, f := range inputs {
		path = filepath.Join(dir, path)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, f.content, 0o644)); err != nil {
			return nil, err
		}
	}
	env := []string{"DEB_VERSION=" + debianVersion(r.version), "DEB_ARCH=" + arch, fmt.Sprint("SOURCE_DATE_EPOCH=", r.date.Unix())}
	if _, err := output(env, "go", "-C", dir, "run", nfpm, "package", "--target", "mqlab.deb"); err != nil {
		return nil, err
	}
	return os.ReadFile(filepath.Join(dir, "mqlab.deb"))
}

var preRelease = regexp.MustCompile(`-(alpha|beta|rc|pre)`)

// debianVersion returns a version that Debian sorts correctly: a pre-release before its release, and later commits after it.
// No hyphen is left, because Debian reads what follows one as the package's revision.
func debianVersion(version string) string {
	return strings.ReplaceAll(preRelease.ReplaceAllString(version, "~$1"), "-", "+")
}
