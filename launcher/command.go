package launcher

import (
	"errors"
	"fmt"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/launcher/internal/process"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
	"github.com/stepdown-project/stepdown/systemd"
)

// planCommand looks for the command ahead of time if a change that lasts would
// come first. The search that counts is made later, as the user.
func (p *Plan) planCommand() error {
	c, s := p.cfg, &p.service
	s.Args, s.Ignore, s.Temporary, s.NoShell = c.Command, c.IgnoreSignals, c.Temporary, p.dropIn == "gosu"
	if len(s.Args) == 0 {
		s.Args, s.Login = []string{p.loginShell()}, true
	}
	if sig := c.ParentDeathSignal; sig != 0 {
		p.after("ask for SIG"+signame.Of(sig)+" when the parent ends", func() error { return process.DieWith(p.parent, sig) })
	}

	lasting := len(c.Directories)+len(c.Sockets)+len(c.Before) > 0 || c.Output.Stdout+c.Output.Stderr != ""
	if !lasting && !p.opts.Preview {
		return nil
	}
	if dir := c.Workdir; dir != "" && len(c.Before) == 0 && !p.willCreate(dir) && unix.Stat(dir, new(unix.Stat_t)) == unix.ENOENT {
		return fault.Hint(fmt.Errorf("the workdir %s: %w", dir, unix.ENOENT), "a [[directory]] table creates a folder and gives it to the user")
	}
	found, err := s.Find(p.become.Dir, p.unplanted)
	switch {
	case err == nil:
		p.found = found
		if name := p.shutOutOf(found); name != "" && p.opts.Preview {
			p.warnings = append(p.warnings, fmt.Sprintf("going by its mode, %s is closed to the user, so the command will not run", name))
		}
	case errors.Is(err, safepath.ErrPlanted), errors.Is(err, unix.EACCES) && (p.assumedRoot || !p.from.Effective.Has(model.CapDACOverride)):
		p.notes = append(p.notes, "the command can only be checked as the user")
	case len(c.Before) > 0 && fault.StatusOf(err) != fault.Failed:
		p.notes = append(p.notes, fmt.Sprintf("unless a hook puts it right: %v", err))
	default:
		return err
	}
	return nil
}

// unplanted keeps a privileged search from following the service's links. Other
// faults of the path are left for the search to explain.
func (p *Plan) unplanted(file string) error {
	file, err := absolute(file)
	if err != nil {
		return err
	}
	n, err := p.paths.Resolve(file, nil)
	if n.Close(); errors.Is(err, safepath.ErrPlanted) {
		return err
	}
	return nil
}

// shutOutOf returns the first part of a path whose mode denies the user. It is a
// guess: it knows nothing of ACLs.
func (p *Plan) shutOutOf(file string) (closed string) {
	id := p.become.Identity
	for ; file != "/" && file != "." && p.final.Effective == 0; file = path.Dir(file) {
		var st unix.Stat_t
		if unix.Stat(file, &st) != nil || p.willCreate(file) {
			continue
		}
		bit := uint32(unix.S_IXOTH)
		if st.Uid == uint32(id.UID) {
			bit = unix.S_IXUSR
		} else if st.Gid == uint32(id.GID) || slices.Contains(id.Groups, model.GID(st.Gid)) {
			bit = unix.S_IXGRP
		}
		if st.Mode&bit == 0 {
			closed = file
		}
	}
	return closed
}

func (p *Plan) planSupervision() (err error) {
	c := p.cfg
	if c.Supervise == nil {
		return nil
	}
	p.policy = &supervise.Policy{Supervise: *c.Supervise, Watchdog: systemd.Watchdog(), Managed: systemd.Managed()}
	// A service that nobody is waiting for need not say that it is ready.
	if r := c.Ready; r != nil && (r.Probe.Active() || r.Probe.Exec || r.Timeout > 0 || systemd.NewNotifier() != nil) {
		p.policy.Ready = &supervise.Ready{AtExec: r.Probe.Exec, Timeout: r.Timeout}
		if p.policy.Ready.Probe, err = supervise.NewProbe(r.Probe); err != nil {
			return err
		}
	}
	if h := c.Health; h != nil {
		p.policy.Health = &supervise.Health{Interval: h.Interval, Timeout: h.Timeout, Failures: h.Failures}
		p.policy.Health.Probe, err = supervise.NewProbe(h.Probe)
	}
	return err
}
