// Package root holds the steps that come before the drop, while we may still
// be root. Each kind of step has a file of its own.
//
// Every step is checked before the first one is taken.
package root

import (
	"github.com/stepdown-project/stepdown/launcher/internal/environ"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// A Step is one change, and its line in the plan.
type Step interface {
	String() string
	// Check refuses a step that is sure to fail. It changes nothing.
	Check(*Checker) error
	Do(*Host) error
}

// A Launch is what every step knows.
type Launch struct {
	start.Facts
	*start.Actor
	User identity.Target
}

// A Host is the machine as the steps change it, and what they pass to the service.
type Host struct {
	Launch
	Logger report.Logger

	Env environ.Environment
	// Files are the service's descriptors, by the number that it will find them at.
	Files []int
	// AccountFiles are the private copies that provide_account has made, if any.
	AccountFiles []string
	// Unwanted are the inherited descriptors that close_fds keeps from the service.
	Unwanted []int
}

// Take takes the steps in order.
func (h *Host) Take(steps []Step) error {
	for _, s := range steps {
		h.Logger.Detail(s.String())
		err := s.Do(h)
		if failure := h.Failure(); failure != nil { // even if the step is optional
			return failure
		}
		if err != nil {
			return err
		}
	}
	return nil
}
