package service

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/forkexec"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// KindStart is the re-exec that applies a Service's settings, and execs it.
const KindStart Kind = "start"

type startRequest struct {
	Service Service
	Drop    *Drop
	Session *Session
	Parent  int
}

// Start starts the program as a child. Once it returns without an error, exec
// has succeeded. It waits for as long as a path takes to look up.
func (s Service) Start(c Child) (pid int, err error) {
	if !s.NeedsReexec() && c.Drop == nil && c.Session == nil {
		return s.startDirectly(c)
	}
	starting, err := s.Begin(c)
	if err != nil {
		return 0, err
	}
	return starting.Wait()
}

// NeedsReexec reports whether the program has settings that fork cannot apply.
func (s Service) NeedsReexec() bool {
	return s.hasSettings() || len(s.OwnPID) > 0 || s.Output.Store != nil
}

// Begin starts the program as a child, by way of a re-exec, and does not wait. The
// child looks up every path, so a share that hangs holds up nothing else.
func (s Service) Begin(c Child) (Starting, error) {
	request := startRequest{Service: s, Drop: c.Drop, Parent: os.Getpid()}
	if c.Session != nil {
		session := *c.Session
		session.Terminal = c.Pass(session.Terminal)
		session.Reports = c.Pass(session.Reports)
		c.Terminal = session.Terminal
		request.Session = &session
	}
	if store := s.Output.Store; store != nil {
		request.Service.Output.Store = &Store{In: c.Pass(store.In), Out: c.Pass(store.Out), Streams: store.Streams}
	}
	starting, err := StartSelf(KindStart, request, c)
	if err != nil {
		return Starting{}, fmt.Errorf("cannot start %q: %w", s.Args[0], err)
	}
	return starting, nil
}

func (s *Service) startDirectly(c Child) (pid int, err error) {
	defer forkexec.BlockStopSignals()()
	if err := s.expandWords(); err != nil {
		return 0, err
	}
	if s.Workdir.Path != "" {
		// Fork has one errno for its chdir and its exec.
		c.Dir, err = s.Workdir.Check()
		if err != nil {
			return 0, err
		}
	}
	if s.Umask != nil {
		old, err := SetUmask(*s.Umask)
		if err != nil {
			return 0, err
		}
		defer unix.Umask(old)
	}
	err = s.search(c.Dir, nil, func(file string) error {
		return s.run(file, func(file string, args []string) (err error) {
			pid, err = c.fork(file, args, s.Env)
			if errors.Is(err, unix.EPERM) && hasFileCaps(file) {
				return unix.EPERM // bare, it gets exec's explanation
			}
			return err
		})
	})
	return pid, err
}

// RunStart carries out a request of KindStart. It returns only if that fails.
func RunStart(r *Request) error {
	request, err := Receive[startRequest](r)
	if err != nil {
		return err
	}
	s := request.Service
	if len(s.Args) == 0 {
		return errors.New("the request names no program")
	}
	if err := s.Output.Store.closeOnExec(); err != nil {
		return err
	}
	if request.Session != nil {
		return request.Session.lead(s, r.FD)
	}
	if request.Drop != nil {
		if err := request.Drop.applyInChild(request.Parent); err != nil {
			return err
		}
	}
	logger := report.Logger{Name: "stepdown"}
	if s.Workdir.FallBackToRootDir { // the launcher warns of that once, for the service
		s.Workdir, err = s.Workdir.Enter(report.Logger{})
		if err != nil {
			return err
		}
	}
	files, err := s.reopenOutput(logger)
	if err != nil {
		return err
	}
	return s.Exec(files, logger, func(string) {})
}
