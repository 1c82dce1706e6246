package service

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/systemd"
)

// A setting is one change to the process that is about to become a program. The
// plan prints the same list that Exec applies.
type setting struct {
	text  string
	apply func(report.Logger) error
}

// surroundings come before the search for the command, which may be a relative path.
func (s *Service) surroundings() (list []setting) {
	if s.Umask != nil {
		list = append(list, setting{fmt.Sprintf("set the umask to %03o", *s.Umask), func(report.Logger) error {
			_, err := SetUmask(*s.Umask)
			return err
		}})
	}
	if s.Workdir.Path != "" {
		list = append(list, setting{"enter " + s.Workdir.Path, func(logger report.Logger) error {
			entered, err := s.Workdir.Enter(logger)
			s.Workdir = entered
			return err
		}})
	}
	return list
}

// settings come between the search and exec. program is the file that will be run,
// and those that the kernel loads for it.
func (s *Service) settings(program []string) (list []setting) {
	if s.NotifyReady { // before the sandbox, which may shut out systemd's socket
		list = append(list, setting{"tell systemd READY=1, once the command is known to be runnable", notifyReady})
	}
	for _, sig := range s.IgnoredSignals {
		list = append(list, setting{"ignore SIG" + signame.Of(sig), func(report.Logger) error { return Ignore(sig) }})
	}
	for _, p := range PrioritiesOf(s.Priorities) { // before the sandbox, which shuts /proc to writing
		list = append(list, setting{p.String(), func(report.Logger) error { return p.Set() }})
	}
	if s.Sandbox != nil {
		list = append(list, setting{s.Sandbox.String(), func(logger report.Logger) error {
			warnings, err := s.Watcher.Confine(s.Sandbox, program)
			for _, warning := range warnings {
				logger.Warn(warning)
			}
			return err
		}})
	}
	if s.Sandbox == nil && s.Watcher != nil {
		list = append(list, setting{"let stepdownctl watch the service", func(report.Logger) error { return s.Watcher.StartLearning() }})
	}
	for _, l := range s.Limits { // last: the Go runtime crashes if it is refused memory or a thread
		text := fmt.Sprintf("set the limit %s to %s:%s", l.Name, Amount(l.Soft), Amount(l.Hard))
		list = append(list, setting{text, func(report.Logger) error { return SetLimit(l) }})
	}
	return list
}

func (s *Service) hasSettings() bool { return len(s.settings(nil)) > 0 }

// notifyReady makes a lost message a warning.
func notifyReady(logger report.Logger) error {
	if err := systemd.NewNotifier().Deliver("READY=1"); err != nil {
		logger.Warn(err.Error())
	}
	return nil
}

// SetUmask sets the file mode mask, reads it back, and returns the old one. The
// kernel has no error for the call, but a seccomp filter may.
func SetUmask(mask config.Mode) (old int, err error) {
	old = unix.Umask(int(mask))
	got, _, errno := unix.RawSyscall(unix.SYS_UMASK, uintptr(mask), 0, 0)
	if errno != 0 {
		return 0, os.NewSyscallError("umask", errno)
	}
	if got != uintptr(mask&0o777) {
		return 0, fmt.Errorf("cannot set the umask to %03o: it is %03o afterwards", mask, got)
	}
	return old, nil
}

// SetDumpable says whether other processes of our user may trace this one and read
// its memory. Exec makes a process dumpable again.
func SetDumpable(dumpable bool) error {
	want := 0
	if dumpable {
		want = 1
	}
	if err := unix.Prctl(unix.PR_SET_DUMPABLE, uintptr(want), 0, 0, 0); err != nil {
		return os.NewSyscallError("prctl(PR_SET_DUMPABLE)", err)
	}
	got, err := unix.PrctlRetInt(unix.PR_GET_DUMPABLE, 0, 0, 0, 0)
	if err != nil {
		return os.NewSyscallError("prctl(PR_GET_DUMPABLE)", err)
	}
	if got != want {
		return fmt.Errorf("prctl(PR_SET_DUMPABLE): the flag is %d afterwards", got)
	}
	return nil
}
