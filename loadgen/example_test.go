package loadgen_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"mqlab/loadgen"
	"mqlab/loadgen/scenario"
	"mqlab/record"
)

// Run a built-in scenario, made shorter, against the bundled broker, and read what it recorded.
// analysis.Report would make the summary and the charts from the same folder.
func ExampleRun() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)
	// The broker is another process. With mqlab on the PATH there is nothing to build, and Executable can be left out.
	executable := filepath.Join(dir, "mqlab")
	check(exec.Command("go", "build", "-o", executable, "mqlab/cmd/mqlab").Run())

	s, err := scenario.Load("bench-100",
		scenario.Override{Key: "broker", Value: "process"},
		scenario.Override{Key: "out", Value: filepath.Join(dir, "result")},
		scenario.Override{Key: "repeat", Value: "1"},
		scenario.Override{Key: "duration", Value: "500ms"},
		scenario.Override{Key: "baseline", Value: "0s"},
		scenario.Override{Key: "cooldown", Value: "0s"},
		scenario.Override{Key: "sample-interval", Value: "100ms"},
	)
	check(err)
	folder, err := loadgen.Run(context.Background(), s, loadgen.Options{Executable: executable})
	check(err)

	results, _, err := record.Read(folder)
	check(err)
	counts := results[0].Repetitions[0].Counts
	fmt.Println(counts.Delivered, "delivered,", counts.Lost, "lost")
	// Output: 250 delivered, 0 lost
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
