package strace

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/procfs"
)

// Command is a program to run under strace, with all its threads and descendants.
type Command struct {
	Args []string // the program and its arguments
	Env  []string // nil: our own

	// Calls are those to log, by name or as a class such as "%file". The calls
	// that start threads and programs are always logged. A name that this
	// architecture lacks is passed over.
	Calls []string
	Flags []string // more flags for strace, such as "-y"

	Stdin  io.Reader // nil: none
	Output io.Writer // for the program's standard output and error, and strace's complaints

	For time.Duration // stop the program after this long; 0 is never
}

// Ending is why a run ended.
type Ending uint8

// The endings. In all but the first, the program was stopped.
const (
	Finished    Ending = iota // every process ended by itself
	TimeUp                    // Command.For passed
	Interrupted               // by Ctrl-C, SIGTERM or SIGHUP
	Cancelled                 // through the context
)

// Outcome is how a run ended.
type Outcome struct {
	Ending Ending
	Status int    // the exit status of the command's first process
	Signal string // or the signal that killed it, such as "SIGTERM"
}

// Find returns the path of strace, or an error that says how to install it.
func Find() (string, error) {
	path, err := exec.LookPath("strace")
	if err != nil {
		return "", fault.Hint(errors.New("cannot find strace in PATH"),
			"install it: apt-get install strace, dnf install strace or apk add strace")
	}
	return path, nil
}

// Run runs the command and calls handle for each event, on the calling goroutine.
// It returns when no traced process is left, so it follows one that daemonizes.
//
// After c.For, or on Ctrl-C, it sends the program SIGTERM, and SIGKILL a few
// seconds or another Ctrl-C later. Cancelling ctx sends SIGKILL at once. The
// events of the program's last moments are delivered too.
func Run(ctx context.Context, c Command, handle func(Event)) (Outcome, error) {
	path, err := c.check()
	if err != nil {
		return Outcome{}, err
	}
	log, logEnd, err := os.Pipe()
	if err != nil {
		return Outcome{}, fmt.Errorf("cannot make a pipe for strace: %w", err)
	}
	defer log.Close() //nolint:errcheck // it was only read

	// strace opens our end of the pipe by name. If it inherited the descriptor
	// the program would too, and could write its own story.
	cmd := exec.Command(path, c.arguments(fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), logEnd.Fd()))...)
	cmd.Env, cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = c.Env, c.Stdin, c.Output, c.Output, time.Second

	interrupts := make(chan os.Signal, 2)
	signal.Notify(interrupts, os.Interrupt, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signal.Notify(interrupts, syscall.SIGHUP)
	}
	defer signal.Stop(interrupts)
	if err := cmd.Start(); err != nil {
		return Outcome{}, errors.Join(fmt.Errorf("cannot run strace: %w", err), logEnd.Close())
	}

	ended, ending := make(chan struct{}), make(chan Ending, 1)
	go func() {
		_ = cmd.Wait() // strace only repeats the program's status, which the log has
		_ = logEnd.Close()
		close(ended)
	}()
	go func() { ending <- watch(ctx, cmd.Process, c, interrupts, ended) }()

	var outcome Outcome
	first := 0
	err = Read(log, func(e Event) {
		if first == 0 && e.Execs() {
			first = e.PID
		} else if e.Kind == Exit && e.PID == first {
			outcome.Status, outcome.Signal, first = e.Status, e.Name, -1
		}
		handle(e)
	})
	outcome.Ending = <-ending
	switch {
	case err != nil:
		return outcome, fmt.Errorf("cannot read strace's log: %w", err)
	case first == 0 && outcome.Ending != Finished:
		return outcome, fmt.Errorf("stopped before %q had started", c.Args[0])
	case first == 0:
		return outcome, fault.Hint(fmt.Errorf("strace could not start %q", c.Args[0]),
			"see strace's message above; it must be 5.9 or later, and be allowed ptrace (in a container: --cap-add SYS_PTRACE)")
	}
	return outcome, nil
}

// check finds what would go wrong before anything runs, and returns strace's path.
func (c Command) check() (string, error) {
	path, err := Find()
	if err != nil {
		return "", err
	}
	if len(c.Args) == 0 {
		return "", errors.New("no command to trace")
	}
	if _, err := exec.LookPath(c.Args[0]); err != nil && !errors.Is(err, exec.ErrDot) {
		return "", fmt.Errorf("cannot run %q: %w", c.Args[0], errors.Unwrap(err))
	}
	// Another PID namespace's /proc would have us signal the wrong processes.
	if !procfs.IsOurs() {
		return "", fault.Hint(errors.New("cannot trace: /proc does not show this process"),
			"mount /proc; in a new PID namespace, use unshare --mount-proc")
	}
	return path, nil
}

// arguments leaves out --seccomp-bpf. It is faster, but sets no_new_privs, which
// changes what exec does.
func (c Command) arguments(log string) []string {
	calls := "clone,?clone3,?fork,?vfork,execve,?execveat"
	for _, call := range c.Calls {
		if !strings.HasPrefix(call, "%") {
			call = "?" + call
		}
		calls += "," + call
	}
	args := []string{
		"-f", "-q", "-o", log, "--pidns-translation", "-s", "256",
		"-e", "abbrev=!setgroups,?setgroups32,getgroups,?getgroups32", "-e", "trace=" + calls,
	}
	return append(append(append(args, c.Flags...), "--"), c.Args...)
}
