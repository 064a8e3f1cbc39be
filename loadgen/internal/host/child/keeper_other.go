//go:build !linux

package child

// kept leaves the program as it is: only Linux lets a process adopt orphans.
func kept(argv []string) ([]string, bool) { return argv, false }
