// Seize exits with 0 if it can trace the process that its argument names. With no
// argument it is that process: it lets anyone trace it, as far as Yama goes, and
// writes its PID to the file "pid".
package main

import (
	"log"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

func main() {
	if len(os.Args) == 1 {
		_ = unix.Prctl(unix.PR_SET_PTRACER, ^uintptr(0), 0, 0, 0) // the kernel may have no Yama
		must(os.WriteFile("pid.new", []byte(strconv.Itoa(os.Getpid())), 0o644))
		must(os.Rename("pid.new", "pid"))
		time.Sleep(time.Hour)
	}
	pid, err := strconv.Atoi(os.Args[1])
	must(err)
	must(unix.PtraceSeize(pid))
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
