//go:build linux && peers

package main

import (
	"fmt"
	"strings"
	"testing"

	"mqlab/internal/testenv"
)

// preloadedSend is a library for Mosquitto. It wraps the call that writes a packet, with room for one more statement.
const preloadedSend = `#define _GNU_SOURCE
#include <dlfcn.h>
#include <unistd.h>

__attribute__((noinline)) unsigned audit_packet(const unsigned char *bytes, size_t size) {
	volatile unsigned sum = 0;
	for (int i = 0; i < 40000; i++) sum = sum * 31 + bytes[i & 1];
	return sum + size;
}

ssize_t write(int fd, const void *bytes, size_t size) {
	static ssize_t (*real)(int, const void *, size_t);
	if (!real) real = dlsym(RTLD_NEXT, "write");
	%s
	return real(fd, bytes, size);
}
`

// Of 16 commits, the eleventh is the first slow one. The eighth, at which a bisect begins, does not build. Only the last has the settings.
func TestPeersBisectFindsTheSlowCommitAndItsFunction(t *testing.T) {
	for _, name := range []string{"cc", "perf", "mosquitto"} {
		testenv.Program(t, name)
	}
	r := newRepository(t, map[string]string{"send.c": fmt.Sprintf(preloadedSend, "")})
	commits := []string{r.git("rev-parse", "HEAD")}
	for number := 2; number <= 16; number++ {
		statement, files := "", map[string]string{"version": fmt.Sprint(number)}
		switch {
		case number == 8:
			statement = "this does not compile"
		case number >= 11:
			statement = "if (size > 1) audit_packet(bytes, size);"
		}
		if files["send.c"] = fmt.Sprintf(preloadedSend, statement); number == 16 {
			// These settings hold on a busy machine: a fixed rate, and a least effect far from both 0 and the slowdown.
			files[settingsFile] = "build: cc -O2 -g -shared -fPIC -o send.so send.c -ldl\nrun: LD_PRELOAD=./send.so exec mosquitto -p {port}\n" +
				"clients: 8\nrate: 500\ngate: [broker_cpu_per_delivery_ns, lost]\nmin-effect: 40%\nbudget: 1m\n"
		}
		commits = append(commits, r.commit(fmt.Sprint("commit ", number), files))
	}

	r.git("bisect", "start", commits[15], commits[0])
	log := r.git("bisect", "run", program, "gate", "--base", commits[0], "--bisect", "--out", t.TempDir())
	if !strings.Contains(log, commits[10]+" is the first bad commit") || !strings.Contains(r.git("bisect", "log"), "skip "+commits[7]) {
		t.Fatalf("want %s as the first bad commit, and %s skipped:\n%s", commits[10], commits[7], log)
	}
	r.git("bisect", "reset")

	in := r.gate("--base", commits[9], "--head", commits[10], "--profile", "--out", "out").exits(1)
	finding := parseVerdict(t, r.read("out/comparison/comparison.json")).Finding
	for place, text := range map[string]string{
		"the finding": finding, "the terminal": in.stdout.String(), "the Markdown": r.read("out/comparison/comparison.md"), "the HTML": r.read("out/comparison/report.html"),
	} {
		if !strings.Contains(text, "audit_packet") {
			t.Errorf("%s does not name the slow function:\n%.3000s", place, text)
		}
	}
	if r.read("out/comparison/profile.pb.gz") == "" {
		t.Error("the pprof file is empty")
	}
}
