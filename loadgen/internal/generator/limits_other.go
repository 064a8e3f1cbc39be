//go:build !unix

package generator

func fileLimit() (limit uint64, known bool) { return 0, false }
