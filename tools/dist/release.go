package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"
)

// release holds what the release files of all platforms have in common.
type release struct {
	version string
	date    time.Time
	// manual and completions are keyed by their paths in an archive.
	manual, completions files
	// programs caches the programs that have been built, by platform.
	programs map[string][]byte
}

func newRelease(version string) (*release, error) {
	manual, err := readManual(".")
	if err != nil {
		return nil, err
	}
	r := &release{version: version, date: commitDate(), manual: manual, completions: files{}, programs: map[string][]byte{}}
	err = r.withProgram(runtime.GOOS, runtime.GOARCH, func(path string) error {
		for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
			script, err := output(nil, path, "completion", shell)
			if err != nil {
				return err
			}
			r.completions["completions/mqlab."+strings.Replace(shell, "powershell", "ps1", 1)] = file{content: []byte(script)}
		}
		return nil
	})
	return r, err
}

// artifacts returns one platform's release files, by name.
func (r *release) artifacts(system, arch string) (map[string][]byte, error) {
	program, programErr := r.program(system, arch)
	linux, linuxErr := r.program("linux", arch)
	licences, licencesErr := thirdPartyLicences(system, arch)
	if err := errors.Join(programErr, linuxErr, licencesErr); err != nil {
		return nil, err
	}
	manual := maps.Clone(r.manual)
	manual["THIRD-PARTY-LICENSES"] = file{content: licences}
	content := maps.Clone(manual)
	maps.Copy(content, r.completions)
	content[programName(system)] = program
	if system != "linux" { // The broker's container needs a Linux program.
		content["mqlab-linux-"+arch] = linux
	}
	name := fmt.Sprintf("mqlab_%s_%s_%s", r.version, system, arch)
	if system == "windows" {
		packed, err := content.zip(r.date)
		return map[string][]byte{name + ".zip": packed}, err
	}
	packed, err := content.tarGz(r.date)
	made := map[string][]byte{name + ".tar.gz": packed}
	if system == "linux" && err == nil {
		made[fmt.Sprintf("mqlab_%s_%s.deb", r.version, arch)], err = r.debianPackage(arch, program, manual)
	}
	return made, err
}

func programName(system string) string {
	if system == "windows" {
		return "mqlab.exe"
	}
	return "mqlab"
}

func (r *release) program(system, arch string) (_ file, err error) {
	if r.programs[system+"/"+arch] == nil {
		err = r.withProgram(system, arch, func(string) error { return nil })
	}
	return file{content: r.programs[system+"/"+arch], executable: true}, err
}

// withProgram builds and caches the program, and calls use with its path before the file is removed.
func (r *release) withProgram(system, arch string, use func(path string) error) error {
	dir, err := os.MkdirTemp("", "dist")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	fmt.Printf("building %s/%s\n", system, arch)
	path := filepath.Join(dir, programName(system))
	if _, err := output(buildEnv(system, arch), "go", "build", "-trimpath", "-buildvcs=false",
		"-ldflags=-s -w -X mqlab/internal/version.release="+r.version, "-o", path, "./cmd/mqlab"); err != nil {
		return err
	}
	if r.programs[system+"/"+arch], err = os.ReadFile(path); err != nil {
		return err
	}
	return use(path)
}

func buildEnv(system, arch string) []string {
	return []string{"CGO_ENABLED=0", "GOOS=" + system, "GOARCH=" + arch}
}

var licenceName = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice|unlicense|e[dp]l-v)`)

// thirdPartyLicences collects the licences of the modules that are compiled in. Most of them must be distributed with the program.
func thirdPartyLicences(system, arch string) ([]byte, error) {
	list, listErr := output(buildEnv(system, arch), "go", "list", "-deps", "-f",
		"{{with .Module}}{{if not .Main}}{{.Path}}@{{.Version}} {{.Dir}}{{end}}{{end}}", "./cmd/mqlab")
	root, rootErr := output(nil, "go", "env", "GOROOT")
	if err := errors.Join(listErr, rootErr); err != nil {
		return nil, err
	}
	modules := append(slices.Sorted(strings.Lines(list)), "Go "+root)
	var all []byte
	for _, line := range slices.Compact(modules) {
		module, dir, _ := strings.Cut(strings.TrimSpace(line), " ")
		entries, _ := os.ReadDir(dir)
		for _, entry := range entries {
			if entry.IsDir() || !licenceName.MatchString(entry.Name()) {
				continue
			}
			text, err := os.ReadFile(filepath.Join(dir, entry.Name()))
			if err != nil {
				return nil, err
			}
			all = fmt.Appendf(all, "======== %s: %s\n\n%s\n", module, entry.Name(), text)
		}
	}
	return all, nil
}

// gitVersion returns the nearest tag and the distance from it. Without a tag, it derives a version from the commit.
func gitVersion() string {
	if tag, err := output(nil, "git", "describe", "--tags", "--match=v[0-9]*", "--dirty"); err == nil {
		return strings.TrimSpace(tag)
	}
	commit, err := output(nil, "git", "describe", "--always", "--exclude=*", "--dirty")
	if err != nil {
		return "0.0.0"
	}
	return "0.0.0+" + commitDate().Format("20060102150405") + "." + strings.TrimSpace(commit)
}

func commitDate() time.Time {
	text, _ := output(nil, "git", "log", "-1", "--no-show-signature", "--format=%ct")
	if seconds, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64); err == nil {
		return time.Unix(seconds, 0).UTC()
	}
	return time.Now().UTC().Truncate(time.Second)
}

func output(env []string, name string, args ...string) (string, error) {
	var stderr strings.Builder
	cmd := exec.Command(name, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, stderr.String())
	}
	return string(out), nil
}
