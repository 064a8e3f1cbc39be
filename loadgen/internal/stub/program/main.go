//go:build linux

// Program stands in for a broker in tests. It uses known amounts of CPU, memory and network on request.
//
// It listens where its last argument says, and answers each line "VERB ARGUMENT" with one line.
package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func main() {
	last := os.Args[len(os.Args)-1]
	switch os.Args[1] {
	case "--version":
		fmt.Println("stub version 1.2.3")
	case "--mqlab-hold-network":
		time.Sleep(time.Hour)
	case "burn":
		burn(must(strconv.Atoi(last)))
		fmt.Println(cpu())
	case "detach": // leaves the rest of its arguments running as a daemon
		daemon := exec.Command(os.Args[0], os.Args[2:]...)
		daemon.Stdout, daemon.Stderr, daemon.SysProcAttr = os.Stdout, os.Stderr, &syscall.SysProcAttr{Setsid: true}
		check(daemon.Start())
		fmt.Println(cpu())
	default:
		listener := must(net.Listen("tcp", last))
		for {
			go serve(must(listener.Accept()))
		}
	}
}

func serve(conn net.Conn) {
	defer conn.Close()
	for in := bufio.NewReader(conn); ; {
		line, err := in.ReadString('\n')
		if err != nil {
			return
		}
		verb, argument, _ := strings.Cut(strings.TrimSpace(line), " ")
		fmt.Fprintln(conn, answer(verb, argument, in))
	}
}

func answer(verb, argument string, in io.Reader) string {
	n, _ := strconv.Atoi(argument)
	switch verb {
	case "burn": // uses n ms of CPU; this verb and the next two answer with the CPU seconds actually used
		before := cpu()
		burn(n)
		return fmt.Sprint(cpu() - before)
	case "child":
		return spawn("burn", argument)
	case "daemon":
		return spawn("detach", "burn", argument)
	case "hold": // n MiB
		touch(must(unix.Mmap(-1, 0, n<<20, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)))
	case "share": // n MiB, mapped twice
		fd := must(unix.MemfdCreate("shared", 0))
		check(unix.Ftruncate(fd, int64(n<<20)))
		for range 2 {
			touch(must(unix.Mmap(fd, 0, n<<20, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)))
		}
	case "cache": // maps its own file n times, and answers with the bytes
		file := must(os.Open("/proc/self/exe"))
		size := int(must(file.Stat()).Size())
		for range n {
			bytes.Count(must(unix.Mmap(int(file.Fd()), 0, size, unix.PROT_READ, unix.MAP_SHARED)), []byte{1})
		}
		return strconv.Itoa(n * size)
	case "take":
		must(io.CopyN(io.Discard, in, int64(n)))
	case "give":
		return strings.Repeat("x", n)
	case "exit":
		os.Exit(n)
	case "write", "save": // "PATH TEXT"; save also syncs the file and its folder
		path, text, _ := strings.Cut(argument, " ")
		write(path, text, verb == "save")
	case "exists":
		text, err := os.ReadFile(argument)
		return strconv.FormatBool(err == nil && len(text) > 0)
	case "on-term": // on SIGTERM it uses n ms of CPU, says how much it has used in all, and exits; with -1 it goes on
		onTerm(n)
	case "cpu":
		return fmt.Sprint(cpu())
	case "say":
		fmt.Fprintln(os.Stderr, argument)
	case "env":
		return os.Getenv(argument)
	case "file":
		return strconv.Quote(string(must(os.ReadFile(argument))))
	case "args":
		return fmt.Sprintf("%q", os.Args[1:])
	case "cores":
		return strconv.Itoa(runtime.NumCPU())
	case "pid":
		return strconv.Itoa(os.Getpid())
	case "uid":
		return strconv.Itoa(os.Getuid())
	}
	return "done"
}

func write(path, text string, durable bool) {
	check(os.WriteFile(path, []byte(text), 0o600))
	if durable {
		for _, name := range []string{path, filepath.Dir(path)} {
			file := must(os.Open(name))
			check(errors.Join(file.Sync(), file.Close()))
		}
	}
}

func onTerm(ms int) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGTERM)
	go func() {
		if <-signals; ms >= 0 {
			burn(ms)
			fmt.Println("shut down after", cpu())
			os.Exit(0)
		}
	}()
}

func cpu() float64 {
	var now unix.Timespec
	check(unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &now))
	return time.Duration(now.Nano()).Seconds()
}

func burn(ms int) {
	for end := cpu() + float64(ms)/1e3; cpu() < end; {
		bytes.Count(make([]byte, 32<<10), []byte{1})
	}
}

// spawn waits until the process and any daemon that it started have ended, and returns the sum of the times that they printed.
func spawn(args ...string) string {
	before, sum := cpu(), 0.0
	for field := range strings.FieldsSeq(string(must(exec.Command(os.Args[0], args...).Output()))) {
		sum += must(strconv.ParseFloat(field, 64))
	}
	return fmt.Sprint(sum + cpu() - before)
}

func touch(memory []byte) {
	for i := 0; i < len(memory); i += 4096 {
		memory[i] = 1
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
