package store

import "os"

// syncData takes the place of the broker's own, in the build that the crash test must catch.
func syncData(*os.File) error { return nil }
