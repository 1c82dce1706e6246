// Package sandbox confines a service: its files, ports and signals with Landlock,
// and its system calls with a seccomp filter.
//
// Plan decides, before the drop. Apply acts, as the user, at every start of the
// service. Package confinement says what the config's words mean.
package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// Rules are a [sandbox] table, cut to what this kernel enforces.
type Rules struct {
	grants        []confinement.Grant
	bind, connect ports
	allowed       []string // allow_syscalls
	bestEffort    bool

	landlock version
	seccomp  bool
	paths    safepath.Walker

	opened []confinement.Grant // what Apply made rules for, by names with no link in them
}

// ports is a rule for TCP. The zero value is no rule.
type ports struct {
	limited bool
	open    []uint16
}

func (r *Rules) limitsPorts() bool { return r.bind.limited || r.connect.limited }

func (r *Rules) filtersTruncation() bool {
	return r.seccomp && r.landlock >= withFiles && r.landlock < withTruncate && !slices.Contains(r.allowed, confinement.Truncate)
}

// AlsoRead lets the service read files that a step of the launch has made for it,
// and whose names were not known when the rules were planned.
func (r *Rules) AlsoRead(files []string) {
	for _, file := range files {
		r.grants = append(r.grants, confinement.Grant{Path: file, Access: confinement.Read})
	}
}

// A kernel is what a sandbox has to work with.
type kernel struct {
	landlock              version
	noLandlock, noSeccomp error // why not
}

// Plan returns the rules for a config, or nil if it has no sandbox. It changes
// nothing, and expects that no [[directory]] has been made yet. inputs are the files
// that were read into the environment.
//
// If all that is wrong is a missing path, the error matches fs.ErrNotExist and
// the other results are valid too, for a caller that checks an image.
func Plan(cfg *config.Config, paths safepath.Walker, inputs ...string) (r *Rules, warnings, notes []string, err error) {
	if cfg.Sandbox == nil {
		return nil, nil, nil, nil
	}
	k := kernel{noSeccomp: seccompMissing()}
	k.landlock, k.noLandlock = landlockVersion()
	if r, warnings, err = decide(cfg, k); err != nil {
		return nil, nil, nil, err
	}
	r.paths, notes = paths, r.gaps()
	warnings = append(warnings, r.conflicts(cfg, runtime.GOARCH)...)
	if r.landlock < withFiles {
		return r, warnings, notes, nil
	}

	// The system's paths can stop no launch, so they are left to Apply.
	own := slices.DeleteFunc(slices.Clone(r.grants), func(g confinement.Grant) bool { return g.Origin == confinement.FromSystem })
	found := resolve(own, paths, false)
	defer found.close()
	if err := vetInputs(inputs, found.grants()); err != nil {
		return nil, nil, nil, err
	}
	warnings = append(warnings, found.conflicts(cfg)...)
	for _, f := range found.failures {
		switch {
		case errors.Is(f.err, fs.ErrNotExist):
			if !f.Optional && !mayAppear(cfg, f.Path) && err == nil {
				err = f.refusal()
			}
		case errors.Is(f.err, fs.ErrPermission): // we may be a preview without root; Apply will tell
		case f.Optional:
			notes = append(notes, f.omission())
		default:
			return nil, nil, nil, f.refusal()
		}
	}
	return r, warnings, notes, err
}

// Reachable returns the refusal that Apply would give for a path behind a directory
// that the caller may not search. Call it as the user.
func (r *Rules) Reachable() error {
	for _, g := range r.grants {
		if r.landlock >= withFiles && !g.Optional && unix.Stat(g.Path, new(unix.Stat_t)) == unix.EACCES {
			return failure{g, unix.EACCES}.refusal()
		}
	}
	return nil
}

// decide sets what the config asks against what the kernel can do.
func decide(cfg *config.Config, k kernel) (r *Rules, warnings []string, err error) {
	table := cfg.Sandbox
	for _, word := range table.AllowSyscalls {
		if !confinement.Allowable(word) {
			return nil, nil, fault.Hint(fmt.Errorf("sandbox.allow_syscalls: %q is not a group or a call that the sandbox refuses", word),
				"the groups are "+strings.Join(groupNames(confinement.Groups()), ", "))
		}
	}
	r = &Rules{
		grants: confinement.Grants(cfg), allowed: table.AllowSyscalls, bestEffort: table.BestEffort,
		landlock: k.landlock, seccomp: k.noSeccomp == nil,
	}

	var unenforced []string
	if k.noLandlock != nil {
		unenforced = append(unenforced, "read, write and execute: "+k.noLandlock.Error())
	}
	portRule := func(key string, open *[]uint16) ports {
		switch {
		case open == nil:
		case k.landlock < withPorts:
			unenforced = append(unenforced, fmt.Sprintf("%s: that takes Landlock ABI %d (Linux 6.7), and this kernel has %s", key, withPorts, k.landlock))
		default:
			return ports{true, *open}
		}
		return ports{}
	}
	r.bind, r.connect = portRule("bind", table.Bind), portRule("connect", table.Connect)
	if k.noSeccomp != nil {
		unenforced = append(unenforced, "the list of refused system calls: "+k.noSeccomp.Error())
	}

	if len(unenforced) > 0 && !table.BestEffort {
		return nil, nil, fault.Hint(errors.New("the sandbox cannot enforce "+strings.Join(unenforced, "; nor ")),
			"use a kernel that can, or set best_effort = true under [sandbox] to start with the rest")
	}
	for _, what := range unenforced {
		warnings = append(warnings, "the sandbox does not enforce "+what)
	}
	return r, warnings, nil
}

// gaps returns what an older Landlock does differently, though no key asks for it.
func (r *Rules) gaps() []string {
	var notes []string
	note := func(missing version, text string) {
		if r.landlock < missing {
			notes = append(notes, fmt.Sprintf("this kernel has %s: %s", r.landlock, text))
		}
	}
	note(withScopes, "without scopes (Linux 6.12) the service can signal its user's other processes, a supervisor included, and reach abstract sockets")
	if r.landlock < withFiles {
		return notes
	}
	note(withIoctl, "ioctl on devices is not restricted (Linux 6.10)")
	if r.filtersTruncation() {
		note(withTruncate, `truncate(2) is refused even where the service may write (Linux 6.2); allow_syscalls = ["truncate"] allows it everywhere`)
	} else {
		note(withTruncate, "the service can empty any file that its user may write (Linux 6.2)")
	}
	note(withRefer, "no file can be moved or linked into another directory (Linux 5.19)")
	return notes
}

// mayAppear reports whether a step of the launch could make a missing path.
func mayAppear(cfg *config.Config, file string) bool {
	real := realPath(file)
	made := func(other string) bool {
		return other != "" && (confinement.Within(other, file) || confinement.Within(realPath(other), real))
	}
	return len(cfg.Before) > 0 || made(cfg.Output.Stdout) || made(cfg.Output.Stderr) ||
		slices.ContainsFunc(cfg.Directories, func(d config.Directory) bool { return made(d.Path) }) ||
		slices.ContainsFunc(cfg.Sockets, func(s config.Socket) bool { return made(s.Listen.Path) })
}
