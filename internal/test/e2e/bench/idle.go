package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// An idleCost is what a supervisor takes while its service does nothing.
type idleCost struct {
	wakeUps, kibibytes int
	err                error
}

func (b *bench) idleSupervisor() {
	for _, c := range []struct {
		work, config string
		withManager  bool
	}{
		{"An idle supervisor", "[supervise]", false},
		{"One with restarts, a notify socket and a readiness probe", "supervise.restart = 'always'\nready.probe = 'file:///etc'", true},
	} {
		config := b.write("idle.toml", "user = 'nobody'\ncommand = ['sleep', '3600']\n"+c.config)
		ours, theirs := watchIdle(b.stepdown, config, c.withManager), watchIdle(b.released, config, c.withManager)
		if err := cmp.Or(ours.err, theirs.err); err != nil {
			b.rowNotRun(c.work, lastRelease, "", err)
			continue
		}
		printRow(c.work+": wake-ups", lastRelease, fmt.Sprint(theirs.wakeUps), fmt.Sprint(ours.wakeUps), "", "no more")
		printRow(c.work+": anonymous memory", lastRelease, fmt.Sprint(theirs.kibibytes, " KiB"), fmt.Sprint(ours.kibibytes, " KiB"),
			fmt.Sprintf("%.2f", float64(ours.kibibytes)/float64(theirs.kibibytes)), "at most 2.0")
	}
}

// watchIdle counts the context switches of all threads, once the start is over.
func watchIdle(launcher, config string, withManager bool) (cost idleCost) {
	cmd := newCommand(launcher, "-f", config)
	if withManager {
		const address = "@stepdown-bench-manager"
		manager, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, 0)
		must(err)
		defer syscall.Close(manager) //nolint:errcheck // never read
		must(syscall.Bind(manager, &syscall.SockaddrUnix{Name: address}))
		cmd.Env = append([]string{"NOTIFY_SOCKET=" + address}, cmd.Env...)
	}
	if err := cmd.Start(); err != nil {
		return idleCost{err: err}
	}
	process := fmt.Sprint("/proc/", cmd.Process.Pid)
	time.Sleep(2 * time.Second)
	before := sumOf("ctxt_switches:", process+"/task/*/status")
	time.Sleep(time.Duration(10 * *scale * float64(time.Second)))
	cost.wakeUps = sumOf("ctxt_switches:", process+"/task/*/status") - before
	cost.kibibytes = sumOf("RssAnon:", process+"/status")
	if cost.kibibytes == 0 {
		cost.err = errors.New("the supervisor has ended")
	}
	must(cmd.Process.Signal(syscall.SIGTERM))
	_ = cmd.Wait() // its status is that of a service that TERM has ended
	return cost
}

// sumOf adds up the numbers that follow a label in some files.
func sumOf(label, pattern string) (sum int) {
	files, err := filepath.Glob(pattern)
	must(err)
	for _, file := range files {
		text, err := os.ReadFile(file)
		must(err)
		for _, rest := range strings.Split(string(text), label)[1:] {
			var n int
			_, err := fmt.Sscan(rest, &n)
			must(err)
			sum += n
		}
	}
	return sum
}
