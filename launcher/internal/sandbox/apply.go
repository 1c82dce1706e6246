package sandbox

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/seccomp"
)

// Apply confines the calling thread for good, and proves it. Call it once, as the
// user, on the locked thread that will exec, when descriptors 0 to 2 are the
// service's. program is the command's file, its interpreters and its loader.
// After an error the thread may be partly confined, and the process must exit.
func (r *Rules) Apply(program []string) (warnings []string, err error) {
	err = newSessionKeyring()
	if err != nil && !r.BestEffort {
		return nil, fmt.Errorf("cannot give the service a session keyring of its own: %w", err)
	}
	if err != nil {
		warnings = append(warnings, "the service keeps its caller's session keyring: "+err.Error())
	}
	p, err := r.prepare(program)
	warnings = append(warnings, p.warnings...)
	defer p.close()
	if err != nil {
		return warnings, err
	}
	warnings = append(warnings, r.missingLibraries(program)...)

	// Until the exec, the only refusals are those of our own proofs.
	flags := r.logFlags(unix.LANDLOCK_RESTRICT_SELF_LOG_SAME_EXEC_OFF)
	err = r.enforce(func() error { return p.ruleset.enforce(flags) }, p.trials, 0)
	if err != nil {
		return warnings, fmt.Errorf("cannot confine the service: %w", err)
	}
	return warnings, nil
}

// prepared is a sandbox that is ready to be enforced.
type prepared struct {
	ruleset  *ruleset // nil without Landlock
	trials   *trials
	warnings []string
}

// prepare makes the rules and their trials, and confines nothing yet.
func (r *Rules) prepare(program []string) (p prepared, err error) {
	p.trials = new(trials)
	if r.Landlock < withFiles {
		return p, nil
	}
	s, err := r.newRuleset()
	if err != nil {
		return p, fmt.Errorf("cannot confine the service: %w", err)
	}
	p.ruleset = &s
	r.Applied, p.warnings, err = r.fill(s, program)
	if err != nil {
		return p, err
	}
	var unproven []string
	p.trials, unproven = r.trials()
	p.warnings = slices.Concat(p.warnings, unproven)
	return p, nil
}

func (p prepared) close() {
	p.trials.close()
	if p.ruleset != nil {
		p.ruleset.close()
	}
}

// enforce applies each layer that the kernel has, and proves it on the calling thread.
func (r *Rules) enforce(restrict func() error, t *trials, filterFlags uintptr) error {
	// Both layers need this, and the kernel refuses them if it has had no effect.
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("no_new_privs: %w", err)
	}
	if r.Landlock >= withFiles {
		if err := restrict(); err != nil {
			return err
		}
		if err := t.run(); err != nil {
			return err
		}
	}
	if !r.Seccomp {
		return nil
	}
	if err := r.installFilter(filterFlags); err != nil { // last, since it refuses calls that the others make
		return err
	}
	return proveFilter()
}

func (r *Rules) audits() bool { return r.Audit && r.Landlock >= withAudit }

// logFlags adds what audit asks for to flags that only a Landlock with audit takes.
func (r *Rules) logFlags(flags uintptr) uintptr {
	switch {
	case r.Landlock < withAudit:
		return 0
	case r.Audit:
		return flags | unix.LANDLOCK_RESTRICT_SELF_LOG_NEW_EXEC_ON
	}
	return unix.LANDLOCK_RESTRICT_SELF_LOG_SAME_EXEC_OFF
}

// installFilter adds a second filter for audit. The kernel logs all of a filter's
// errors or none, and the first also fails its proof and every clone3. The second
// repeats only the refusals, and where two filters agree the newer one counts.
func (r *Rules) installFilter(flags uintptr) error {
	filter := r.Filter(seccomp.ABIs())
	_, err := filter.Install(flags)
	if err != nil || !r.audits() {
		return err
	}
	_, err = filter.Only(unix.EPERM).Install(flags | unix.SECCOMP_FILTER_FLAG_LOG)
	return err
}

// newSessionKeyring parts with the caller's keys, which a change of user leaves
// in reach.
func newSessionKeyring() error {
	id, err := unix.KeyctlInt(unix.KEYCTL_JOIN_SESSION_KEYRING, 0, 0, 0, 0)
	if err == unix.ENOSYS || err == unix.EPERM { // no keyrings, or a container's filter, which binds the service too
		return nil
	}
	if err != nil {
		return os.NewSyscallError("keyctl", err)
	}
	now, err := unix.KeyctlGetKeyringID(unix.KEY_SPEC_SESSION_KEYRING, false)
	if err != nil {
		return os.NewSyscallError("keyctl", err)
	}
	if id == 0 || now != id {
		return errors.New("keyctl claims success and does nothing")
	}
	return nil
}
