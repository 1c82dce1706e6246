// Service takes its supervisor through a restart, a forwarded signal and a stop,
// with no help from outside. It notes what it finds in the file "found", in its
// working directory.
package main

import (
	"fmt"
	"log"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func main() {
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, unix.SIGHUP, unix.SIGTERM)
	switch role := os.Args[1]; role {
	case "hook":
		describe(role)
	case "once":
		describe(role)
		_, err := os.ReadFile("../public")
		note("once: reads outside: %v", err == nil)
	case "probe":
		touch("probed")
	case "parent":
		start("orphan")
	case "child", "orphan":
		touch(role)
		note("%s: got %v", role, <-signals)
	case "service":
		serve(signals)
	}
}

func serve(signals chan os.Signal) {
	describe("service")
	fmt.Println("output")
	first := !exists("started")
	touch("started")
	_ = os.Remove("probed") // both are left from the first run
	_ = os.Remove("ready")
	_, err := net.Listen("unix", "ready")
	check(err)
	await(signals, "probed")
	if first {
		os.Exit(3)
	}
	describeSupervisor()
	start("child")
	start("parent")
	await(signals, "child")
	await(signals, "orphan")
	check(unix.Kill(os.Getppid(), unix.SIGHUP))
	check(unix.Kill(os.Getppid(), unix.SIGTERM))
	for range 2 {
		note("service: got %v", <-signals)
	}
}

// await waits for a file, but gives way to a supervisor that has given up.
func await(signals chan os.Signal, file string) {
	for !exists(file) {
		select {
		case <-signals:
			os.Exit(4)
		case <-time.After(2 * time.Millisecond):
		}
	}
}

func describe(role string) {
	note("%s: %s", role, credentials("/proc/self/status"))
	noNewPrivs, _ := unix.PrctlRetInt(unix.PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0)
	note("%s: no_new_privs %d, umask %03o, secret %s, from a file %s", role, noNewPrivs, unix.Umask(0o27), os.Getenv("SECRET"), os.Getenv("FILED"))
	// The descriptor does not exist, so nothing is typed: EPERM is the guard's answer.
	_, _, errno := unix.RawSyscall(unix.SYS_IOCTL, 999, unix.TIOCSTI, 0)
	note("%s: terminal guarded: %v", role, errno == unix.EPERM)
	var inherited []int
	for fd := range 64 {
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err == nil && flags&unix.FD_CLOEXEC == 0 {
			inherited = append(inherited, fd)
		}
	}
	if role == "service" {
		var limit unix.Rlimit
		check(unix.Getrlimit(unix.RLIMIT_FSIZE, &limit))
		note("service: descriptors %v, fsize %d, own LISTEN_PID: %v", inherited, limit.Max, os.Getenv("LISTEN_PID") == strconv.Itoa(os.Getpid()))
	}
}

func describeSupervisor() {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", os.Getppid()))
	for _, path := range threads {
		if text := credentials(path); text != "" {
			note("supervisor: %s", text)
		}
	}
	environ, err := os.Open(fmt.Sprintf("/proc/%d/environ", os.Getppid()))
	if err == nil {
		_, err = environ.Read(make([]byte, 1))
	}
	note("supervisor: readable: %v", err == nil)
}

func credentials(path string) string {
	data, _ := os.ReadFile(path) // a thread may have ended
	var words []string
	for line := range strings.Lines(string(data)) {
		if f := strings.Fields(line); len(f) > 0 && slices.Contains([]string{"Uid:", "Gid:", "Groups:", "CapInh:", "CapPrm:", "CapBnd:"}, f[0]) {
			words = append(words, strings.Replace(strings.Join(f, " "), "0000000000000", "", 1))
		}
	}
	return strings.Join(words, " ")
}

// start runs this program again, in a session of its own.
func start(role string) {
	cmd := exec.Command(os.Args[0], role)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	check(cmd.Start())
}

func note(format string, args ...any) {
	file, err := os.OpenFile("found", os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
	check(err)
	_, err = fmt.Fprintf(file, format+"\n", args...)
	check(err)
	check(file.Close())
}

func touch(name string) { check(os.WriteFile(name, nil, 0o644)) }

func exists(name string) bool {
	_, err := os.Stat(name)
	return err == nil
}

func check(err error) {
	if err != nil {
		log.Fatal("the test's service: ", err)
	}
}
