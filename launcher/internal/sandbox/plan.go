package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/seccomp"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// A kernel is what a sandbox has to work with.
type kernel struct {
	landlock              Version
	noLandlock, noSeccomp error // why not
}

func thisKernel() kernel {
	k := kernel{noSeccomp: seccomp.Missing()}
	k.landlock, k.noLandlock = landlockVersion()
	return k
}

// UserOf returns the User of a process that has, or will have, these credentials.
func UserOf(s model.State) User {
	return User{UID: s.UID.Effective, IgnoresModes: s.Permitted.Dangerous() != 0}
}

// New returns the rules of a table for the service of cfg, or nil if the table is nil
// or off. It changes nothing, and leaves a path that is missing or shut to Check.
func New(table *config.Sandbox, cfg *config.Config, user User, trust safepath.Trust, remarks *report.Remarks) (*Rules, error) {
	if !table.Confines() {
		return nil, nil
	}
	return thisKernel().plan(table, cfg, user, trust, remarks)
}

func (k kernel) plan(table *config.Sandbox, cfg *config.Config, user User, trust safepath.Trust, remarks *report.Remarks) (*Rules, error) {
	r, warnings, err := decide(table, cfg, k)
	if err != nil {
		return nil, err
	}
	r.Trust, r.User = trust, user
	remarks.Warn(warnings...)
	remarks.Warn(r.callConflicts(cfg, runtime.GOARCH)...)
	remarks.Note(r.gaps()...)
	r.remarkOnUDP(cfg, remarks)
	if r.Landlock < withFiles {
		return r, nil
	}

	targets := r.lookAtOwnPaths()
	for _, t := range targets {
		switch {
		case t.err == nil || t.isOutOfReach():
		case t.Optional:
			remarks.Note(t.omission())
		default:
			return nil, t.refusal()
		}
	}
	remarks.Warn(pathConflicts(targets, cfg)...)
	remarks.Note(pathNotes(targets)...)
	return r, nil
}

// Check asks the kernel about each path that a rule needs, so call it as the user. It
// returns the refusal that Apply would give, unless a step of the launch may still
// put that right: then it returns a note that names the step.
func (r *Rules) Check(changes safepath.Changes) (notes []string, err error) {
	for _, t := range r.lookAtOwnPaths() {
		if t.err == nil || t.Optional {
			continue
		}
		step := changes.MayFix(t.Path, t.err)
		if step == "" {
			return notes, t.refusal()
		}
		isItsOwnStep := t.Origin == confinement.FromDirectory && errors.Is(t.err, fs.ErrNotExist)
		if !isItsOwnStep {
			notes = append(notes, fmt.Sprintf("cannot know whether %s will put this right: %v", step, t.refusal()))
		}
	}
	return notes, nil
}

// A feature is a kind of rule that best_effort can list.
type feature struct {
	word  string
	since Version
	linux string
}

var (
	tcpRules  = feature{"tcp", withTCP, "6.7"}
	unixRules = feature{"unix", withUnix, "7.1"}
	udpRules  = feature{"udp", withUDP, "7.2"}
)

// A shortfall is something that a table asks for, and the kernel cannot enforce.
type shortfall struct {
	text string
	word string // that best_effort lists to accept it; "" takes best_effort = true
}

func (k kernel) lacks(key string, f feature) shortfall {
	return shortfall{fmt.Sprintf("%s: that takes %s (Linux %s), and this kernel has %s", key, f.since, f.linux, k.landlock), f.word}
}

// decide sets what a table asks against what the kernel can do.
func decide(table *config.Sandbox, cfg *config.Config, k kernel) (r *Rules, warnings []string, err error) {
	for _, word := range table.AllowSyscalls {
		if !confinement.Allowable(word) {
			return nil, nil, fault.Hint(fmt.Errorf("sandbox.allow_syscalls: %q is not a group or a call that the sandbox refuses", word),
				"the groups are "+strings.Join(groupNames(confinement.Groups()), ", "))
		}
	}
	r = &Rules{
		AllowSyscalls: table.AllowSyscalls, BestEffort: table.BestEffort, Audit: !table.NoAudit, Explains: table.Explains(),
		Landlock: k.landlock, Seccomp: k.noSeccomp == nil,
	}

	var lacking []shortfall
	if k.noLandlock != nil {
		lacking = append(lacking, shortfall{text: "read, write and execute: " + k.noLandlock.Error()})
	} else {
		r.Grants = allGrants(table, cfg)
	}
	r.LimitsUnix = table.Unix != nil && k.landlock >= unixRules.since
	if table.Unix != nil && !r.LimitsUnix {
		lacking = append(lacking, k.lacks("unix", unixRules))
	}
	if !r.LimitsUnix {
		r.Grants = slices.DeleteFunc(r.Grants, func(g confinement.Grant) bool { return g.Access == confinement.Connect })
	}
	for _, kind := range portKinds {
		switch {
		case kind.listed(table) == nil:
		case k.landlock < kind.feature.since:
			lacking = append(lacking, k.lacks(string(kind.key), kind.feature))
		default:
			r.Ports = append(r.Ports, kind.rule(table))
		}
	}
	if k.noSeccomp != nil {
		lacking = append(lacking, shortfall{text: "the list of refused system calls: " + k.noSeccomp.Error()})
	}

	if err := refuseShortfalls(table, lacking); err != nil {
		return nil, nil, err
	}
	for _, s := range lacking {
		warnings = append(warnings, "the sandbox does not enforce "+s.text)
	}
	return r, warnings, nil
}

// allGrants adds what the table does not name.
func allGrants(table *config.Sandbox, cfg *config.Config) []confinement.Grant {
	grants := confinement.GrantsOf(table, cfg)
	if cfg.Supervise == nil {
		grants = append(grants, confinement.Own(confinement.Connect, os.Getenv("NOTIFY_SOCKET"))...)
	}
	if owner := cfg.Beside; owner != nil { // what the service has by way of its streams and its exec
		grants = append(grants, confinement.Own(confinement.Write, owner.Output.Stdout, owner.Output.Stderr)...)
		if len(owner.Command) > 0 {
			grants = append(grants, confinement.Own(confinement.Execute, owner.Command[0])...)
		}
	}
	return grants
}

// unsupportedError matches errors.ErrUnsupported without repeating its words.
type unsupportedError string

func (e unsupportedError) Error() string        { return string(e) }
func (e unsupportedError) Is(target error) bool { return target == errors.ErrUnsupported }

// refuseShortfalls names those that best_effort does not accept.
func refuseShortfalls(table *config.Sandbox, lacking []shortfall) error {
	var texts []string
	words := slices.Clone(table.BestEffortFor)
	for _, s := range lacking {
		if table.IsBestEffort(s.word) {
			continue
		}
		texts = append(texts, s.text)
		if !slices.Contains(words, s.word) {
			words = append(words, s.word)
		}
	}
	if len(texts) == 0 {
		return nil
	}
	value := `["` + strings.Join(words, `", "`) + `"]`
	if slices.Contains(words, "") {
		value = "true"
	}
	return fault.Hint(unsupportedError("the sandbox cannot enforce "+strings.Join(texts, "; nor ")),
		"use a kernel that can, or set best_effort = "+value+" under [sandbox] to start with the rest")
}

// gaps returns what an older Landlock does differently, though no key asks for it.
func (r *Rules) gaps() []string {
	var notes []string
	note := func(missing Version, text string) {
		if r.Landlock < missing {
			notes = append(notes, fmt.Sprintf("this kernel has %s: %s", r.Landlock, text))
		}
	}
	note(withScopes, "without scopes (Linux 6.12) the service can signal its user's other processes, a supervisor included, and reach abstract sockets")
	if r.Landlock < withFiles {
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
