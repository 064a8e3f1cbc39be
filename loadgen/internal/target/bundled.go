package target

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// bundledArgs are the arguments of mqlab that start the bundled broker.
// For AMQP the broker needs a password file, because it accepts the user guest only from loopback.
func (o Options) bundledArgs(host string, vars templateVars, passwordFile string) []string {
	address := net.JoinHostPort(host, strconv.Itoa(vars.port))
	args := []string{"broker", "--mqtt", address}
	if scheme := o.Setup.Transport.Scheme(o.AMQP); scheme != "mqtt" { // each listener's flag is named after its scheme
		args = []string{"broker", "--mqtt", "", "--" + scheme, address}
	}
	if o.AMQP {
		args = append(args, "--password-file", passwordFile)
	}
	if o.Setup.Transport.Secure() {
		args = append(args, "--tls-cert", vars.certificates+certFile, "--tls-key", vars.certificates+keyFile)
	}
	if o.Setup.Durable && ownDataFolder(o.Setup) == "" {
		args = append(args, dataFolderFlag, vars.folder+"/data")
	}
	return append(args, vars.fillAll(o.Setup.Args)...)
}

// openDefault falls back to a process only if Docker is unusable. It does not fall back if the broker later fails in its container.
func openDefault(ctx context.Context, o Options) (launcher, error) {
	l, err := openContainer(ctx, o)
	if err == nil || ctx.Err() != nil {
		return l, err
	}
	o.Notice("The broker runs as a child process, not in a container: " + strings.Join(strings.Fields(err.Error()), " ") + ".")
	return openProcess(ctx, o)
}

func openProcess(ctx context.Context, o Options) (launcher, error) {
	p, err := bundledProgram(o, o.Executable)
	if err != nil {
		return nil, err
	}
	p.version = versionOf(ctx, o.Executable, "--version")
	return p.ready()
}

func bundledProgram(o Options, executable string) (*program, error) {
	original, err := os.Stat(executable)
	if err != nil {
		return nil, fmt.Errorf("find the bundled broker: %w", err)
	}
	command := func(vars templateVars) (argv, env []string, err error) {
		if now, err := os.Stat(executable); err != nil || !sameContent(original, now) {
			return nil, nil, fmt.Errorf("%s was replaced during the experiment, whose repetitions would be of two builds", executable)
		}
		file := filepath.Join(vars.folder, "passwords")
		if o.AMQP {
			err = os.WriteFile(file, vars.login.passwordFile(), 0o600)
		}
		return append([]string{executable}, o.bundledArgs(loopback, vars, file)...), nil, err
	}
	return &program{Options: o, needsLogin: o.AMQP, command: command}, nil
}

// sameContent ignores the modification time, which "go build" updates even on a program that is up to date.
func sameContent(a, b os.FileInfo) bool { return os.SameFile(a, b) && a.Size() == b.Size() }

// versionOf returns the last word of the first line that a program prints, or nothing.
func versionOf(ctx context.Context, path string, args ...string) string {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	out, _ := exec.CommandContext(ctx, path, args...).Output() // Mosquitto's help ends in status 3
	line, _, _ := strings.Cut(string(out), "\n")
	line = strings.TrimSpace(line)
	return line[strings.LastIndex(line, " ")+1:]
}
