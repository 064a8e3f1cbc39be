package build

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"mqlab/internal/git"
	"mqlab/loadgen/internal/host/child"
)

// Error is the error of a build command that failed.
type Error struct {
	// Status says how the command ended, as in "exited with status 2".
	Status error
	// Output is what the command wrote, unchanged. Of a long output it has the start and the end.
	Output string
}

func (e *Error) Error() string { return "the build command " + e.Status.Error() }

func (e *Error) Unwrap() error { return e.Status }

// run runs a shell command in dir, and then ends the processes that it has left, which would disturb a measurement.
func run(ctx context.Context, dir, command string) error {
	child.RemoveAbandoned()
	folder, err := child.NewFolder()
	if err != nil {
		return err
	}
	argv, statusFile := child.Shell(command, nil), filepath.Join(folder, "status")
	if runtime.GOOS != "windows" {
		// Package child waits for the daemons of a program that succeeds, but not for those of one that fails.
		// This shell therefore always fails, and leaves the command's status in a file.
		argv = append([]string{"/bin/sh", "-c", `file=$1; shift; "$@"; echo $? >"$file"; exit 1`, "sh", statusFile}, argv...)
	}
	process, err := child.Start(child.Spec{Argv: argv, Env: git.Environment(), Dir: dir, Folder: folder, Files: child.MaxFiles(), Forks: true})
	if err != nil {
		return fmt.Errorf("run the build command: %w", err)
	}
	select {
	case <-ctx.Done():
		return errors.Join(context.Cause(ctx), process.Stop())
	case <-process.Exited():
	}
	status := process.Err()
	if text, err := os.ReadFile(statusFile); err == nil {
		if code, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
			status = child.ExitError(code)
		}
	}
	err = process.Stop()
	if status.Error() != child.ExitError(0).Error() { // package child gives a status only as text
		return &Error{Status: status, Output: process.Output()}
	}
	if err != nil {
		return fmt.Errorf("end the processes that the build has left: %w", err)
	}
	return nil
}
