package profile

import (
	"strings"

	"mqlab/internal/cpuprofile"
)

// ofBroker reports whether a frame is the broker's own code, and not that of the kernel or of a language's standard library.
// A frame that is misjudged here still has its right cost; only the row in which that cost appears is less helpful.
func ofBroker(f cpuprofile.Frame) bool {
	if f.File == cpuprofile.Kernel || f.File == "" || f.File == "[vdso]" {
		return false
	}
	switch library, _, _ := strings.Cut(f.File, ".so"); {
	case library == f.File:
	case strings.HasPrefix(library, "ld-"), strings.HasPrefix(library, "libc-"):
		return false
	default:
		switch library {
		case "libc", "libm", "libpthread", "libstdc++", "libc++", "libgcc_s", "libssl", "libcrypto", "libjemalloc", "libtcmalloc":
			return false
		}
		return true
	}
	return !standardName(f.Function)
}

// standardName reports whether a function's name is from the standard library of Go, C, C++ or Rust, where that is linked into the program.
func standardName(function string) bool {
	end := strings.IndexAny(function, "./:")
	if end < 0 {
		switch function { // the Go runtime's assembly routines that have no package
		case "aeshashbody", "cmpbody", "countbody", "gcWriteBarrier", "gogo", "gosave_systemstack_switch", "indexbody", "indexbytebody", "memeqbody":
			return true
		}
		return strings.HasPrefix(function, "__") // C reserves these names for its library
	}
	switch root := function[:end]; {
	case function[end] == ':':
		return root == "std" || root == "core" || root == "alloc" || root == "__gnu_cxx" || root == "type"
	case root == "golang":
		return strings.HasPrefix(function, "golang.org/x/sys/")
	default:
		switch root {
		case "bufio", "bytes", "compress", "container", "context", "crypto", "encoding", "errors", "fmt", "hash", "internal", "io", "iter", "log",
			"maps", "math", "net", "os", "path", "reflect", "regexp", "runtime", "slices", "sort", "strconv", "strings", "sync", "syscall", "time",
			"unicode", "unique", "vendor":
			return true
		}
		return false
	}
}
