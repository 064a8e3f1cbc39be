//go:build linux

package target

import (
	"slices"
	"strings"
	"testing"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/host/volume"
	"mqlab/loadgen/internal/spec"
)

func TestTheBundledBrokerGetsOneDataFolder(t *testing.T) {
	for _, c := range []struct {
		setup spec.Setup
		want  string
	}{
		{spec.Setup{}, ""},
		{spec.Setup{Durable: true}, "--data-dir /f/data"},
		{spec.Setup{Args: []string{"--data-dir", "{folder}/mine"}}, "--data-dir /f/mine"},
		{spec.Setup{Durable: true, Args: []string{"--data-dir", "/mine"}}, "--data-dir /mine"},
		{spec.Setup{Durable: true, Args: []string{"--data-dir=/mine"}}, "--data-dir=/mine"},
	} {
		args := options("process", c.setup).bundledArgs(loopback, templateVars{port: 1, folder: "/f"}, "")
		if want := append([]string{"broker", "--mqtt", "127.0.0.1:1"}, strings.Fields(c.want)...); !slices.Equal(args, want) {
			t.Errorf("the arguments are %q, want %q", args, want)
		}
	}
}

func TestAPowerLossIsRefusedForADataFolderThatItWouldNotReach(t *testing.T) {
	for args, reached := range map[string]bool{
		"": true, "--data-dir {folder}/mine": true, "--data-dir=/mine": false, "--data-dir={folder} --data-dir /mine": false,
	} {
		o := options("process", spec.Setup{Durable: true, Args: strings.Fields(args)})
		err := CheckFault(o.Broker, o.Setup, spec.PowerLoss)
		if refused := err != nil && strings.Contains(err.Error(), "is not told to keep its files there"); refused == reached {
			t.Errorf("with the arguments %q, the error is %v", args, err)
		}
	}
}

func TestADurableBrokerWhoseFolderIsInMemoryGetsAWarning(t *testing.T) {
	const tmpfs = "/dev/shm"
	if !volume.InMemory(tmpfs) {
		testenv.Missing(t, "a tmpfs at "+tmpfs)
	}
	t.Setenv("TMPDIR", tmpfs)
	for _, durable := range []bool{true, false} {
		b, err := open(t, options("process", spec.Setup{Durable: durable})).Start(t.Context())
		must(t, err)
		must(t, b.Stop())
		if warned := len(b.Warnings) == 1 && strings.Contains(b.Warnings[0].Message, "set TMPDIR"); warned != durable {
			t.Errorf("with durable %v, the warnings are %v", durable, b.Warnings)
		}
	}
}
