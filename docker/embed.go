// Package docker holds the recipe of mqlab's image, and the configurations that it gives other brokers.
package docker

import "embed"

// Files has the Dockerfile, and NAME.conf for each broker that mqlab starts by name.
//
//go:embed Dockerfile *.conf
var Files embed.FS
