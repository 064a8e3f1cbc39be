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
// Over AMQP it needs a password file, because it admits guest from loopback only.
func (o Options) bundledArgs(host string, b blanks, passwordFile string) []string {
	address := net.JoinHostPort(host, strconv.Itoa(b.port))
	args := []string{"broker", "--mqtt", address}
	if o.AMQP {
		args = []string{"broker", "--mqtt", "", "--amqp", address, "--password-file", passwordFile}
	}
	return append(args, b.fillAll(o.Setup.Args)...)
}

func openProcess(ctx context.Context, o Options, _ string) (launcher, error) {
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
	command := func(b blanks) (argv, env []string, err error) {
		if now, err := os.Stat(executable); err != nil || !sameContent(original, now) {
			return nil, nil, fmt.Errorf("%s was replaced during the experiment, whose repetitions would be of two builds", executable)
		}
		file := filepath.Join(b.folder, "passwords")
		if o.AMQP {
			err = os.WriteFile(file, b.login.passwordFile(), 0o600)
		}
		return append([]string{executable}, o.bundledArgs(loopback, b, file)...), nil, err
	}
	return &program{Options: o, logsIn: o.AMQP, command: command}, nil
}

// sameContent ignores the time, which "go build" sets anew on a program that is up to date.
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
