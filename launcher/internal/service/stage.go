package service

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// Go runs no code of ours between fork and exec. A child that needs some is
// therefore started as a stage: this binary again, which reads an order from a
// socket, carries it out, and execs the program. The stage has no privilege
// that its parent lacks.
//
// The program's environment travels in the order, so that it cannot affect the
// stage while that is still root.
//
// A stage knows itself by its first argument, since an emulator replaces argv[0].
const stageName, stageFlag = "stepdown:stage", "--stage-of-a-launch"

func (s *Spec) startStaged(c Child) (int, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, os.NewSyscallError("socketpair", err)
	}
	defer unix.Close(pair[0]) //nolint:errcheck // all has been said by then
	o := order{Spec: *s, Become: c.Become, Parent: os.Getpid()}
	if session := c.Session; session != nil {
		c.Terminal = c.pass(session.Terminal)
		o.Session = &Session{c.Terminal, c.pass(session.Reports), session.Foreground}
	}
	args := []string{stageName, stageFlag, strconv.Itoa(c.pass(pair[1]))}
	var pid int
	err = runSelf(args, func(path string, args, env []string) (err error) {
		pid, err = c.fork(path, args, env)
		return err
	})
	_ = unix.Close(pair[1]) // the child's copy is the one that counts
	if err != nil {
		return 0, fmt.Errorf("cannot start %q: %w", s.Args[0], err)
	}

	if err := o.send(pair[0]); err != nil {
		// Unless it can be killed it has failed by itself, and is about to exit.
		if unix.Kill(pid, unix.SIGKILL) == nil || fault.HasStatus(err) {
			_, _ = unix.Wait4(pid, nil, 0, nil)
		}
		return 0, err
	}
	return pid, nil
}

// pass gives a stage a descriptor, at the first number that the program would not inherit.
func (c *Child) pass(fd int) (number int) {
	for c.Files = slices.Clone(c.Files); Inheritable(len(c.Files)); {
		c.Files = append(c.Files, len(c.Files))
	}
	c.Files = append(c.Files, fd)
	return len(c.Files) - 1
}

func (o order) send(socket int) error {
	data, err := encode(&o)
	for len(data) > 0 && (err == nil || err == unix.EINTR) {
		var n int
		n, err = unix.SendmsgN(socket, data, nil, nil, unix.MSG_NOSIGNAL)
		data, err = data[n:], fault.Call("sendmsg", err)
	}
	if err == nil {
		err = fault.Call("shutdown", unix.Shutdown(socket, unix.SHUT_WR))
	}
	if err == nil { // once it has dropped, its user could stop it for ever
		err = fault.Call("setsockopt", unix.SetsockoptTimeval(socket, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 60}))
	}
	if err == nil {
		data, err = safepath.ReadAll(socket, 1<<20)
	}
	if err == nil && len(data) == 0 {
		return nil
	}
	var r failure
	if err == nil {
		err = decode(data, &r)
	}
	if err != nil {
		return fmt.Errorf("lost touch with the child before its exec: %w", err)
	}
	return fault.Exit(fault.Hint(errors.New(r.Message), r.Hint), r.Status)
}

// RunStage returns at once unless this process is a stage, and never if it is.
func RunStage() {
	if len(os.Args) != 3 || os.Args[1] != stageFlag {
		return
	}
	socket, err := strconv.Atoi(os.Args[2])
	if err != nil {
		os.Exit(fault.Failed)
	}
	unix.CloseOnExec(socket)
	err = obey(socket)
	// If this is lost, the exit status still tells.
	r := failure{err.Error(), fault.HintOf(err), fault.StatusOf(err)}
	data, _ := encode(&r)
	_, _ = unix.Write(socket, data)
	os.Exit(fault.StatusOf(err))
}

func obey(socket int) error {
	data, err := safepath.ReadAll(socket, 64<<20)
	if err != nil {
		return err
	}
	var o order
	if err := decode(data, &o); err != nil {
		return err
	}
	if len(o.Spec.Args) == 0 {
		return errors.New("the order names no program")
	}
	if o.Session != nil {
		return o.Session.lead(o.Spec, socket)
	}
	if b := o.Become; b != nil {
		from, err := creds.Current()
		if err != nil {
			return err
		}
		b.Options.ExecFollows, b.Options.SoleChanger = true, true
		drop, err := creds.PlanPermanent(from, b.Identity, b.Options)
		if err != nil {
			return err
		}
		if err := b.Apply(drop, report.Logger{}, func(string) {}); err != nil { // the launcher warns once, for itself
			return err
		}
		if err := (&DeathSignal{o.Parent, unix.SIGKILL}).Apply(nil); err != nil {
			return err
		}
	}
	return o.Spec.Exec(nil, report.Logger{Name: "stepdown"}, func(string) {})
}
