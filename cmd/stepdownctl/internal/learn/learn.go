// Package learn watches a service that runs without its sandbox, and works out the
// [sandbox] table that it needs.
//
// An observer turns the service's calls into needs. decide then makes a Table of
// them, and looks at the machine only through the functions that it is given.
package learn

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/inert"
	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/internal/watch"
	"github.com/stepdown-project/stepdown/launcher"
)

// A Command is a launch to learn from.
type Command struct {
	launcher.Learning
	For time.Duration // stop the service after this long; 0 is never
}

// Run returns once the launch has ended, or has been stopped by Ctrl-C or c.For. This
// process may be the service's user by then.
func Run(c Command, progress io.Writer) (*Table, error) {
	// The launch reads the files again, which a pipe would not allow.
	for _, file := range c.Files {
		if info, err := os.Stat(file); err == nil && !info.Mode().IsRegular() {
			return nil, fault.Hint(fmt.Errorf("%s is not a regular file", file), "learn reads the config twice, so save it to a file")
		}
	}
	whole, err := c.Config()
	if err != nil {
		return nil, err
	}
	if err := watch.Impossible(); err != nil {
		return nil, fmt.Errorf("cannot watch a service: %w", err)
	}
	name := cmp.Or(c.Service, config.Main)
	cfg := whole.ForMember(name)
	facts := observeMachine(cfg)
	facts.place = placeOf(whole, name)
	if cfg.Sandbox != nil {
		facts.old, err = readWritten(whole, c.Files, name)
		if err != nil {
			return nil, err
		}
	}
	cfg.Sandboxed()

	announce(progress, c, whole, name)
	o := newObserver()
	end, err := o.watchLaunch(c, refusedCalls(cfg.Sandbox), timeToStop(whole))
	if err != nil {
		return nil, err
	}
	n := o.conclude()
	switch {
	case n.started.IsZero() && end.stopped:
		return nil, fault.Hint(errors.New("the launch was stopped before the service had started"), "give it longer")
	case n.started.IsZero():
		return nil, fault.Hint(errors.New("the service did not start, so there is nothing to learn from"), "see the message above")
	}
	if how := end.failure(); how != "" {
		n.warn("the launch ended with " + how + ": if the service failed early, it needs more than this")
	}
	return decide(cfg, n, facts), nil
}

func announce(progress io.Writer, c Command, whole *config.Config, name string) {
	what, until := inert.Text(whole.ForMember(name).Command[0]), "press Ctrl-C"
	if c.For > 0 {
		until = "wait: it is stopped after " + c.For.String()
	}
	if others := slices.DeleteFunc(whole.MemberNames(), func(other string) bool { return other == name }); len(others) > 0 {
		fmt.Fprintf(progress, "stepdownctl: learning the sandbox of %q alone; --service NAME chooses another of %q\n", name, others)
	}
	fmt.Fprintf(progress, "stepdownctl: running %s with no sandbox; put it to work, then %s\n", what, until)
}

// failure says how a launch failed, or returns "". Once a supervisor has given the
// service the terminal, Ctrl-C shows only in the status.
func (e ending) failure() string {
	switch {
	case e.stopped, e.status.Signal() == unix.SIGINT, e.status.ExitStatus() == 128+int(unix.SIGINT):
		return ""
	case e.status.Signaled():
		return "SIG" + signame.Of(e.status.Signal())
	case e.status.ExitStatus() != 0:
		return fmt.Sprintf("status %d", e.status.ExitStatus())
	}
	return ""
}

// timeToStop leaves the killing to a supervisor, if there is one. A database must
// not lose its last writes, and what it does on its way out needs rules too.
func timeToStop(whole *config.Config) time.Duration {
	total := 10 * time.Second
	for _, name := range whole.MemberNames() {
		s := whole.ForMember(name).Supervise
		if s == nil {
			continue
		}
		if s.StopTimeout == config.Never {
			return math.MaxInt64
		}
		total += s.StopDelay + s.StopTimeout
	}
	return total
}
