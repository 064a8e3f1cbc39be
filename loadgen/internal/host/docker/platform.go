package docker

import (
	"debug/buildinfo"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
)

// Arch returns the architecture of the engine's containers, as GOARCH names it.
func (e *Engine) Arch() string {
	names := map[string]string{"x86_64": "amd64", "aarch64": "arm64", "armv6l": "arm", "armv7l": "arm", "armv8l": "arm", "i386": "386", "i686": "386", "loongarch64": "loong64"}
	if name, differs := names[e.System.Architecture]; differs {
		return name
	}
	return e.System.Architecture
}

// linuxProgram returns the executable if the engine can run it, or else a build for the engine in the same folder.
func (e *Engine) linuxProgram(executable string) (string, error) {
	arch := e.Arch()
	if runtime.GOOS == "linux" && runtime.GOARCH == arch {
		return executable, nil
	}
	if resolved, err := filepath.EvalSymlinks(executable); err == nil {
		executable = resolved
	}
	beside := filepath.Join(filepath.Dir(executable), "mqlab-linux-"+arch)
	if problem := checkBuild(beside, arch, executable); problem != "" {
		return "", fmt.Errorf("a container needs a linux/%s build of mqlab at %s, %s; copy it from the release archive for linux/%[1]s, or in a clone run: %[4]s",
			arch, beside, problem, buildCommand(arch, beside))
	}
	return beside, nil
}

// checkBuild says what is wrong with a build for the engine, or returns "". A build of another commit would be reported as this one.
func checkBuild(path, arch, executable string) (problem string) {
	if _, err := os.Stat(path); err != nil {
		return "and there is none"
	}
	theirs, ours := buildSettings(path), buildSettings(executable)
	if platform := theirs["GOOS"] + "/" + theirs["GOARCH"]; len(theirs) > 0 && platform != "linux/"+arch {
		return "but that file is for " + platform
	}
	if a, b := theirs["vcs.revision"], ours["vcs.revision"]; a != "" && b != "" && a != b {
		return fmt.Sprintf("but that file is of commit %.12s and this program of %.12s", a, b)
	}
	return ""
}

// buildSettings returns what the Go toolchain recorded in a program, which may be nothing.
func buildSettings(path string) map[string]string {
	settings := map[string]string{}
	if info, err := buildinfo.ReadFile(path); err == nil {
		for _, s := range info.Settings {
			settings[s.Key] = s.Value
		}
	}
	return settings
}

// buildCommand returns the command that makes the build, for a POSIX shell or, on Windows, for PowerShell.
func buildCommand(arch, output string) string {
	if runtime.GOOS == "windows" {
		return fmt.Sprintf(`powershell { $env:CGO_ENABLED=0; $env:GOOS='linux'; $env:GOARCH='%s'; go build -o '%s' ./cmd/mqlab }`, arch, strings.ReplaceAll(output, "'", "''"))
	}
	return fmt.Sprintf(`CGO_ENABLED=0 GOOS=linux GOARCH=%s go build -o '%s' ./cmd/mqlab`, arch, strings.ReplaceAll(output, "'", `'\''`))
}
