//go:build linux

package target

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/moby/moby/client"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/host/cgroup"
	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/host/proc"
	"mqlab/loadgen/internal/host/volume"
	"mqlab/loadgen/internal/spec"
	"mqlab/loadgen/internal/stub"
)

// killedRunVariable has the stub's path where the test program is to act as a run that pauses its broker and waits to be killed.
const killedRunVariable = "MQLAB_TEST_KILLED_RUN"

// pauseAndWait prints the ids of its broker's processes once they are frozen.
func pauseAndWait(t *testing.T, text string) {
	b := startFor(t, options(text, spec.Setup{}), spec.Pause, spec.PowerLoss)
	stub.Dial(t, b.URL().Host)
	must(t, b.Interrupt(t.Context(), spec.Pause))
	must(t, json.NewEncoder(os.Stdout).Encode(meterOf(t, b).Processes()))
	_, _ = io.Copy(io.Discard, os.Stdin)
}

// loopDevicesIn lists the images below a folder that back a loop device.
func loopDevicesIn(dir string) (images []string) {
	files, _ := filepath.Glob("/sys/block/loop*/loop/backing_file")
	for _, file := range files {
		if image, _ := os.ReadFile(file); strings.HasPrefix(string(image), dir) {
			images = append(images, string(image))
		}
	}
	return images
}

func TestTheNextRunRemovesTheFrozenBrokerAndTheVolumeOfAKilledRun(t *testing.T) {
	for _, name := range []string{"script", "container"} {
		t.Run(name, func(t *testing.T) {
			if os.Getenv(killedRunVariable) != "" {
				pauseAndWait(t, interruptible[name])
				return
			}
			if err := volume.Check(); err != nil {
				testenv.Missing(t, "a volume: "+err.Error())
			}
			e, dir := engine(t), t.TempDir()
			t.Setenv("TMPDIR", dir)
			run := exec.Command(os.Args[0], "-test.run", t.Name())
			run.Env = append(os.Environ(), killedRunVariable+"="+stubBroker)
			stdin, _ := run.StdinPipe()
			defer stdin.Close()
			stdout, _ := run.StdoutPipe()
			must(t, run.Start())
			line, _ := bufio.NewReader(stdout).ReadBytes('\n')
			var pids []int
			if err := json.Unmarshal(line, &pids); err != nil || len(loopDevicesIn(dir)) != 1 {
				t.Fatalf("the run printed %q, and has the loop devices of %q", line, loopDevicesIn(dir))
			}
			owner, err := proc.Read(run.Process.Pid)
			must(t, err)
			frozen := slices.Collect(maps.Keys(proc.ReadAll(pids)))
			groups := cgroup.Of(pids[0]).Where(func(dir string) bool { return strings.Contains(dir, string(proc.OwnerOf(owner.ID))) })
			must(t, run.Process.Kill())
			_ = run.Wait()

			open(t, options(interruptible[name], spec.Setup{}))
			testenv.Eventually(t, "the loop device is free", func() bool { return len(loopDevicesIn(dir)) == 0 })
			if slices.ContainsFunc(frozen, func(id proc.ID) bool { return !id.Gone() }) {
				t.Errorf("one of the processes %v is left", frozen)
			}
			for _, pattern := range append(groups.Dirs(), dir+"/*") {
				if left, _ := filepath.Glob(pattern); len(left) > 0 {
					t.Errorf("%v is left", left)
				}
			}
			testenv.Eventually(t, "its containers are removed", func() bool {
				label := fmt.Sprint(docker.OwnerLabel, "=", proc.OwnerOf(owner.ID))
				list, err := e.ContainerList(t.Context(), client.ContainerListOptions{All: true, Filters: client.Filters{}.Add("label", label)})
				return err == nil && len(list.Items) == 0
			})
		})
	}
}
