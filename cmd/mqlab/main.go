// Mqlab measures message brokers: what a load costs one, which of several does better,
// and whether a commit made one worse.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"mqlab/internal/version"
)

func main() {
	stopSignals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // nohup ignores SIGHUP.
		stopSignals = append(stopSignals, syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), stopSignals...)
	// A reader that goes away, as in "mqlab run ... | head", must not kill a run before it has cleaned up.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	err := rootCommand().ExecuteContext(ctx)
	code := exitCode(ctx, err)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "mqlab:", err)
	}
	os.Exit(code)
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "mqlab",
		Short:         "Measure MQTT and AMQP brokers, and say how sure the answer is",
		Version:       version.String(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetUsageFunc(printUsage)
	root.AddCommand(brokerCommand())
	if len(os.Args) > 1 && os.Args[1] == "broker" {
		return root // the other commands and their flags would count as the broker's memory
	}
	root.AddCommand(reportCommand(), compareCommand(), runCommand(), gateCommand(), capacityCommand(), scenariosCommand(), workerCommand())
	root.InitDefaultCompletionCmd()
	// By default, cobra's completion command prints its help for an unknown shell and succeeds.
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.Args = cobra.ArbitraryArgs
		completion.RunE = func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return cmd.Help()
			}
			return fmt.Errorf("there is no completion for %q; name bash, zsh, fish or powershell", args[0])
		}
	}
	return root
}
