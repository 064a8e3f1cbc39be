package build

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"
	"unicode"
)

const keyLength = 24

const (
	// compilerVariables name a program, perhaps with arguments.
	compilerVariables = "CC CXX CPP LD AR RUSTC RUSTC_WRAPPER"
	optionVariables   = "CFLAGS CXXFLAGS CPPFLAGS LDFLAGS LDLIBS LIBS CPATH C_INCLUDE_PATH CPLUS_INCLUDE_PATH LIBRARY_PATH " +
		"PKG_CONFIG_PATH SDKROOT DEVELOPER_DIR MACOSX_DEPLOYMENT_TARGET CL _CL_ INCLUDE LIB " +
		"GOFLAGS GOOS GOARCH GOAMD64 GOARM GOARM64 GO386 GOEXPERIMENT GOFIPS140 GOROOT GOTOOLCHAIN GOWORK " +
		"RUSTFLAGS RUSTUP_TOOLCHAIN CARGO_ENCODED_RUSTFLAGS CARGO_INCREMENTAL " +
		"JAVA_HOME JAVA_TOOL_OPTIONS JDK_JAVAC_OPTIONS MAVEN_OPTS MAVEN_ARGS GRADLE_OPTS " +
		"ERL_COMPILER_OPTIONS MIX_ENV REBAR_PROFILE NODE_ENV"
	optionPrefixes = "CGO_ CMAKE_ CARGO_BUILD_ CARGO_PROFILE_ CARGO_TARGET_"
	// ignoredVariables differ between runs of the same build: git bisect run changes PATH, and the shell sets the others.
	ignoredVariables = "PATH PWD OLDPWD _"
	compilers        = "cc c++ gcc g++ clang clang++ cl ld go rustc cargo zig java javac dotnet erlc elixir node python3"
)

// key is a hash of what decides the result of a build, so it reveals no secret in the command or the environment.
// The store's folder is part of it, because builds embed their absolute paths.
func key(ctx context.Context, folder, sourceID, command string) string {
	hash := sha256.New()
	fmt.Fprintf(hash, "%q\n", []string{runtime.GOOS, runtime.GOARCH, folder, sourceID, command})
	if command != "" {
		fmt.Fprintf(hash, "%q\n", variables(command))
		describeCompilers(ctx, hash)
	}
	return fmt.Sprintf("%x", hash.Sum(nil))[:keyLength]
}

// variables returns, in order, the part of the environment that the command mentions or that compilers read.
// Any word counts as a mention, since a command may also use %NAME%, printenv NAME or --build-arg NAME.
func variables(command string) []string {
	names := strings.FieldsFunc(command+" "+compilerVariables+" "+optionVariables, func(r rune) bool {
		return r != '_' && !unicode.IsLetter(r) && !unicode.IsDigit(r)
	})
	prefixes, ignored := strings.Fields(optionPrefixes), strings.Fields(ignoredVariables)
	found := slices.DeleteFunc(os.Environ(), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		same := func(other string) bool {
			return name == other || runtime.GOOS == "windows" && strings.EqualFold(name, other)
		}
		hasPrefix := func(prefix string) bool { return strings.HasPrefix(name, prefix) }
		return slices.ContainsFunc(ignored, same) || !slices.ContainsFunc(names, same) && !slices.ContainsFunc(prefixes, hasPrefix)
	})
	slices.Sort(found)
	return found
}

// describeCompilers writes the place, size and time of each compiler on the PATH. It runs few of them, because some
// start slowly, and on macOS some are stubs that open a dialog.
func describeCompilers(ctx context.Context, w io.Writer) {
	names := strings.Fields(compilers)
	for variable := range strings.FieldsSeq(compilerVariables) {
		names = append(names, strings.Fields(os.Getenv(variable))...)
	}
	for _, name := range names {
		path, err := exec.LookPath(name)
		if err != nil {
			continue
		}
		if resolved, err := filepath.EvalSymlinks(path); err == nil {
			path = resolved
		}
		if info, err := os.Stat(path); err == nil {
			fmt.Fprintf(w, "%q %q %d %d\n", name, path, info.Size(), info.ModTime().UnixNano())
		}
	}
	// The file on the PATH stays the same after "rustup update" or "go env -w".
	fmt.Fprintf(w, "%q\n", ask(ctx, "rustc", "-vV"))
	fmt.Fprintf(w, "%q\n", ask(ctx, "go", "env", "GOVERSION", "GOFLAGS", "GOEXPERIMENT", "GOOS", "GOARCH", "GOAMD64", "GOARM64",
		"CC", "CGO_ENABLED", "CGO_CFLAGS", "CGO_LDFLAGS"))
}

// ask returns a program's output, which is empty if the program is missing.
func ask(ctx context.Context, program string, args ...string) []byte {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	// A file in the current folder, such as rust-toolchain.toml, would choose the toolchain. None is to be downloaded.
	cmd.Dir, cmd.WaitDelay = string(filepath.Separator), time.Second
	cmd.Env = append(cmd.Environ(), "GOTOOLCHAIN=local", "RUSTUP_AUTO_INSTALL=0")
	out, _ := cmd.Output()
	return out
}
