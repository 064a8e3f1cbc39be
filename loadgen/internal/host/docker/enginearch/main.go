// Enginearch prints the container engine's architecture as GOARCH names it, or nothing where no engine answers.
// The Makefile uses it to build the program that the broker's container needs.
package main

import (
	"context"
	"fmt"

	"mqlab/loadgen/internal/host/docker"
)

func main() {
	if engine, err := docker.Connect(context.Background()); err == nil {
		defer engine.Close()
		fmt.Println(engine.Arch())
	}
}
