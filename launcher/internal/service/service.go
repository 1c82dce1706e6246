// Package service runs a program, in place of this process or as its child, with
// all that is applied to a process between the drop and exec.
//
// Its functions must be called on the main thread, because exec and fork take
// the signal mask, the priorities and the parent-death signal from the calling thread.
package service

import (
	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/sandbox"
	"github.com/stepdown-project/stepdown/launcher/internal/watch/refusals"
)

// A Service is a program and all that a process needs to run it. It is plain data,
// so that package wire can send it. A hook or a probe is one too.
type Service struct {
	Args []string // the first is looked up in the PATH of Env
	Env  Env
	// Login makes the program a login shell, by a dash before its name.
	Login bool
	// Temporary says that the real uid is still 0, which some shells go back to.
	Temporary bool
	// NoShell refuses a script without #!, where execvp hands it to /bin/sh.
	NoShell bool
	// SecretPath keeps the value of PATH out of messages.
	SecretPath bool
	// UntrustedPath says that a confined service could have chosen PATH.
	UntrustedPath bool

	Umask   *config.Mode
	Workdir Workdir
	Output  Output

	// These are for the program alone, and not for its supervisor. They take effect
	// just before exec, so a child needs a re-exec for them.
	OwnPID         []string // variables that are set to the program's PID
	NotifyReady    bool     // tell systemd READY=1
	IgnoredSignals []unix.Signal
	Priorities     config.Priorities
	Sandbox        *sandbox.Rules
	Watcher        *refusals.Link // for --explain, or with no Sandbox for learn
	Limits         []config.Limit
}

// Helper returns a hook, a probe or a reload command, which runs with this
// program's environment, umask and workdir, and none of its other settings.
func (s Service) Helper(args []string) Service {
	return Service{Args: args, Env: s.Env.forHelper(), SecretPath: s.SecretPath, Umask: s.Umask, Workdir: s.Workdir}
}

// Describe returns a line for each change that Exec makes to the process.
func (s Service) Describe() []string {
	var lines []string
	for _, step := range append(s.surroundings(), s.settings(nil)...) {
		lines = append(lines, step.text)
	}
	return lines
}

// expandWords replaces each { words } in the command, now that the environment is final.
func (s *Service) expandWords() (err error) {
	s.Args, err = config.ExpandWords(s.Args, s.Env.Get)
	return err
}
