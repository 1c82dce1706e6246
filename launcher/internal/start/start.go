// Package start finds out how this process was started: who it is, whom it can
// trust and what it was passed. It also lets the other parts act as the user.
package start

import (
	"os"
	"slices"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/procfs"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// Options are those of package launcher, and the tool that it stands in for.
type Options struct {
	Preview, Lint, TrustConfig bool
	DropIn                     string // "gosu", "su-exec" or ""
}

// Facts are what a plan is made from, beside the config.
type Facts struct {
	Options
	Creds model.State
	// AssumedRoot says that Creds are not ours but those of a full root, for a
	// preview of a start that will be made as root.
	AssumedRoot bool
	Parent      int
	// Trust is the rule for every path of the launch, and Changes what the launch will
	// do to them. See WithChanges.
	Trust   safepath.Trust
	Changes safepath.Changes
}

// WithChanges returns the facts of a launch that will make these changes. What it gives
// away counts as given already, so that the first start and the second agree.
func (f Facts) WithChanges(changes safepath.Changes) Facts {
	f.Changes = changes
	if !slices.Contains(f.Trust.Trusted, f.Creds.UID.Real) { // else we can change no owner, and they stay ours
		f.Trust.GivenAway = changes.GivenAway()
	}
	return f
}

// Observe reads the facts. It changes nothing.
func Observe(opts Options, remarks *report.Remarks) (Facts, error) {
	self, err := creds.Current()
	if err != nil {
		return Facts{}, err
	}
	facts := Facts{Options: opts, Creds: self, Parent: os.Getppid(), Trust: Trust(self)}
	switch {
	case opts.Preview && self.UID.Effective != 0:
		facts.Creds, facts.AssumedRoot = model.Root(), true
		remarks.Note("not run as root, so this is the plan for a start as root, which also checks who can write the config; it cannot know how a start without root would go")
	case opts.Lint:
		facts.Creds = model.Root()
		remarks.Note("this is the plan for a root with every capability: a build cannot know what the container will be given")
	}
	return facts, nil
}

// Trust returns the rule of trust for a process. It trusts root. Another user who
// starts us may be the service's, so is trusted only if our capabilities are no way
// to root. In a user namespace it also trusts the owners that have no ID there, unless
// they look like one that has: no service started from inside can be one.
func Trust(s model.State) safepath.Trust {
	t := safepath.Trust{Unprivileged: !s.UID.Has(0) && s.Permitted == 0}
	if !s.UID.Has(0) && s.Permitted.Dangerous() == 0 {
		t.Trusted = []model.UID{s.UID.Real}
	}
	if s.Namespace == nil {
		return t
	}
	if overflow := procfs.OverflowUID(); !maps(s.Namespace.UIDs, overflow) {
		t.Trusted = append(t.Trusted, model.UID(overflow))
	}
	return t
}
