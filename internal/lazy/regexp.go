// Package lazy delays the compiling of regular expressions until their first use.
//
// The bundled broker is the same program as the harness, so whatever a package allocates at the start is measured as the
// broker's memory. One expression with Unicode classes can take megabytes.
package lazy

import (
	"regexp"
	"sync"
	"testing"
)

// Regexp returns a function that compiles the pattern once, as regexp.MustCompile does. A test program compiles it at once,
// so that a wrong pattern fails even where no test uses it.
func Regexp(pattern string) func() *regexp.Regexp {
	compiled := sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
	if testing.Testing() {
		compiled()
	}
	return compiled
}
