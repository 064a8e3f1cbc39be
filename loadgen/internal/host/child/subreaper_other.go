//go:build !linux

package child

// withSubreaper returns argv unchanged, because only Linux lets a process adopt orphans.
func withSubreaper(argv []string) ([]string, bool) { return argv, false }
