//go:build linux || darwin

package main

import (
	"context"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"mqlab/internal/git"
)

//go:embed preload/cost.c
var preloadSource string

// subject is a broker with a known added cost, as the settings of a gate. The file percent in its repository holds that cost.
type subject struct{ name, build, run string }

var subjects = []subject{
	{"bundled", `cp "$CALIBRATE" broker`, `exec ./broker -serve 127.0.0.1:{port} -burn "$(cat percent)"`},
	{"mosquitto", `cc -O2 -shared -fPIC -DPERCENT="$(cat percent)" -o cost.so cost.c -ldl`, `LD_PRELOAD=./cost.so exec mosquitto -c {config}`},
}

// makeRepository makes a git repository with the tag base, and a later commit for each cost, whose tag is costTag's.
func makeRepository(ctx context.Context, dir string, percents []float64) error {
	run := func(args ...string) error {
		cmd := exec.CommandContext(ctx, "git", append([]string{"-c", "user.name=calibrate", "-c", "user.email=calibrate@localhost"}, args...)...)
		cmd.Dir, cmd.Env = dir, append(git.Environment(), "GIT_CONFIG_GLOBAL="+os.DevNull)
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("git %s: %w: %s", args[0], err, out)
		}
		return nil
	}
	commit := func(tag string, percent float64) error {
		for name, text := range map[string]string{"cost.c": preloadSource, "percent": fmt.Sprint(percent), "tag": tag} {
			if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
				return err
			}
		}
		for _, args := range [][]string{{"init"}, {"add", "."}, {"commit", "-m", tag}, {"tag", tag}} {
			if err := run(args...); err != nil {
				return err
			}
		}
		return nil
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	err := commit("base", 0)
	for _, percent := range percents {
		if err == nil {
			err = commit(costTag(percent), percent)
		}
	}
	return err
}

func costTag(percent float64) string { return fmt.Sprintf("plus-%g", percent) }
