//go:build !linux

package child

// withSubreaper leaves the program as it is: only Linux lets a process adopt orphans.
func withSubreaper(argv []string) ([]string, bool) { return argv, false }
