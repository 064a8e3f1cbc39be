package amqp

import (
	"context"
	"os/exec"
	"testing"

	"mqlab/internal/testenv"
)

func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testTimeout)
	defer cancel()
	out, err := exec.CommandContext(ctx, testenv.Program(t, program), args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, out)
	}
	return string(out)
}

func testAMQPTools(t *testing.T, addr string) {
	url, q := "--url=amqp://guest:guest@"+addr, unique()
	same(t, "declared", output(t, "amqp-declare-queue", url, "--durable", "--queue", q), q+"\n")
	for _, body := range []string{"a", "b", "c", "d"} {
		output(t, "amqp-publish", url, "--routing-key", q, "--persistent", "--header", "k: v", "--body", body)
	}
	dial(t, addr).waitForCount(q, 4)
	same(t, "got", output(t, "amqp-get", url, "--queue", q), "a")
	same(t, "consumed", output(t, "amqp-consume", url, "--queue", q, "--count", "2", "cat"), "bc")
	dial(t, addr).waitForCount(q, 1)
	same(t, "deleted", output(t, "amqp-delete-queue", url, "--queue", q), "1\n")
}

func testPika(t *testing.T, addr string) {
	const python = "/usr/bin/python3" // the one that sees Debian's packages
	if exec.Command(python, "-c", "import pika").Run() != nil {
		testenv.Missing(t, "python3-pika")
	}
	same(t, "output", output(t, python, "testdata/pika_client.py", addr), "pika.b.c False True True\n312\n404\n0\n")
}
