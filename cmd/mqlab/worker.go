package main

import (
	"github.com/spf13/cobra"

	"mqlab/loadgen"
)

func workerCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "worker",
		Short:  `Serve "mqlab run --engine swarm", which has Swarm start this command`,
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := loadgen.Work(cmd.Context()); err != nil {
				return exitError{exitFailed, err}
			}
			return nil
		},
	}
}
