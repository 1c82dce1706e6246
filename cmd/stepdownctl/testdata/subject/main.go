//go:build linux

// Subject drops root in the way that its argument names, says so, and waits for
// its input to end.
//
//nolint:forbidigo // wrong drops are its purpose, and package creds makes none
package main

import (
	"fmt"
	"io"
	"log"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

const id = 61004

func init() { runtime.LockOSThread() }

func main() {
	how := os.Args[1]
	must(syscall.Setgroups([]int{0}))
	must(os.WriteFile("/proc/self/comm", []byte("\x1b[2J\n"+how), 0))

	switch how {
	case "groups":
	case "onegroups":
		must(unix.Setgroups([]int{id})) // this thread only
	default:
		must(syscall.Setgroups([]int{id}))
	}
	if how != "gid" {
		must(syscall.Setgid(id))
	}

	switch how {
	case "root":
		must(syscall.Setuid(0))
	case "saved":
		must(syscall.Setresuid(id, id, 0))
	case "real":
		must(syscall.Setresuid(0, id, id))
	case "onethread":
		must(unix.Prctl(unix.PR_SET_KEEPCAPS, 1, 0, 0, 0))
		must(syscall.Setuid(id))
	case "keepcaps":
		if _, _, errno := syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_SET_KEEPCAPS, 1, 0); errno != 0 {
			log.Fatal(errno)
		}
		must(syscall.Setuid(id))
	default:
		must(syscall.Setuid(id))
	}

	fmt.Println("ready")
	_, err := io.Copy(io.Discard, os.Stdin)
	must(err)
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
