package main

import (
	"errors"
	"fmt"
	"math"
	"net"
	"strconv"
	"time"

	"mqlab/internal/quantity"
)

// The broker's flags check their own values, so that an error names the flag. A limit cannot be 0, because that
// could mean either "none allowed" or "no limit".

type addressFlag string

func (a *addressFlag) Type() string   { return "address" }
func (a *addressFlag) String() string { return string(*a) }

func (a *addressFlag) Set(text string) error {
	_, port, _ := net.SplitHostPort(text)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil && text != "" {
		return errors.New("want HOST:PORT, such as 127.0.0.1:1883")
	}
	*a = addressFlag(text)
	return nil
}

type countLimit int

func (c *countLimit) Type() string   { return "number" }
func (c *countLimit) String() string { return strconv.Itoa(int(*c)) }

func (c *countLimit) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 {
		return errors.New("want a whole number above 0")
	}
	*c = countLimit(n)
	return nil
}

type sizeLimit int

// Each of binaryUnits is 1024 times the one before it.
var binaryUnits = []string{"B", "KiB", "MiB", "GiB"}

func (s *sizeLimit) Type() string { return "size" }

func (s *sizeLimit) String() string {
	n, unit := int(*s), 0
	for ; n%1024 == 0 && unit+1 < len(binaryUnits); unit++ {
		n /= 1024
	}
	return fmt.Sprint(n, binaryUnits[unit])
}

func (s *sizeLimit) Set(text string) error {
	n, err := quantity.Size(text)
	if err != nil {
		return err
	}
	if n < 1 || n > math.MaxInt>>4 { // The broker adds sizes, and their sum must not overflow.
		return errors.New("want a size above 0, such as 65536, 64KiB or 4MiB")
	}
	*s = sizeLimit(n)
	return nil
}

type timeLimit time.Duration

func (t *timeLimit) Type() string { return "time" }

func (t *timeLimit) String() string {
	if *t == 0 {
		return "0" // The help leaves out a default of "0".
	}
	return time.Duration(*t).String()
}

func (t *timeLimit) Set(text string) error {
	if _, err := strconv.Atoi(text); err == nil {
		text += "s"
	}
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 {
		return errors.New("want a time above 0, such as 60 (seconds), 500ms or 2m")
	}
	*t = timeLimit(d)
	return nil
}
