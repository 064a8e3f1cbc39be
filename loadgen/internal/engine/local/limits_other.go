//go:build !unix

package local

func fileLimit() (limit uint64, known bool) { return 0, false }
