package strace

import (
	"context"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	grace = 5 * time.Second       // from SIGTERM to SIGKILL, and from that to giving up
	sweep = 50 * time.Millisecond // between looks for processes that are left
)

// watch waits for a reason to stop the program, and stops it. strace itself is
// left to end last: were it killed, the program would run on untraced.
func watch(ctx context.Context, strace *os.Process, c Command, interrupts <-chan os.Signal, ended <-chan struct{}) Ending {
	var timeUp <-chan time.Time
	if c.For > 0 {
		timeUp = time.After(c.For)
	}
	ending, signal := Interrupted, syscall.SIGTERM
	select {
	case <-ended:
		select {
		case <-interrupts: // the terminal sent Ctrl-C to the program too
			return Interrupted
		default:
			return Finished
		}
	case <-interrupts:
	case <-timeUp:
		ending = TimeUp
	case <-ctx.Done():
		ending, signal = Cancelled, syscall.SIGKILL
	}

	asked, patience, cancelled := map[int]bool{}, time.After(grace), ctx.Done()
	for {
		signalTracees(strace.Pid, signal, asked)
		select {
		case <-ended:
			return ending
		case <-time.After(sweep):
			continue
		case <-interrupts:
			ending = Interrupted
		case <-cancelled:
			cancelled = nil
		case <-patience:
			if signal == syscall.SIGKILL { // what is left is stuck in the kernel, or not ours to kill
				_ = strace.Kill() // it can only have ended already
			}
		}
		signal, patience = syscall.SIGKILL, time.After(grace)
	}
}

// signalTracees sends SIGKILL to all of them. SIGTERM goes once to each whose
// parent is not traced, so that a master can stop its workers in its own way.
func signalTracees(tracer int, signal syscall.Signal, asked map[int]bool) {
	entries, _ := os.ReadDir("/proc") // on failure, watch runs out of patience
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil || !isTracedBy(pid, tracer) {
			continue
		}
		if signal != syscall.SIGKILL && (asked[pid] || isTracedBy(statusNumber(pid, "PPid"), tracer)) {
			continue
		}
		asked[pid] = true
		// FindProcess takes a pidfd. After a second look, the signal cannot
		// reach another process that has been given the same number.
		if process, err := os.FindProcess(pid); err == nil {
			if isTracedBy(pid, tracer) {
				_ = process.Signal(signal) // it may have ended meanwhile
			}
			_ = process.Release()
		}
	}
}

func isTracedBy(pid, tracer int) bool { return statusNumber(pid, "TracerPid") == tracer }

// statusNumber is 0 for a process that has gone.
func statusNumber(pid int, key string) int {
	status, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/status")
	_, value, _ := strings.Cut(string(status), "\n"+key+":\t")
	value, _, _ = strings.Cut(value, "\n")
	n, _ := strconv.Atoi(value)
	return n
}
