package root

import (
	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// A priority is the step that sets one while we still may. Hooks and supervisors inherit it.
type priority struct{ service.Priority }

// Priorities returns a step for each that asks for more than we were given. The others
// are the service's own settings.
//
// So is oom_score_adj, but only for a service that a supervisor starts: the drop gives
// our own /proc/self to root.
func Priorities(cfg *config.Config) (steps []Step, err error) {
	for _, p := range service.PrioritiesOf(cfg.Priorities) {
		privileged, err := p.NeedsPrivilege()
		if err != nil {
			return nil, err
		}
		if privileged || (p.Key == "oom_score_adj" && cfg.Supervise == nil) {
			steps = append(steps, priority{p})
		}
	}
	return steps, nil
}

func (p priority) Check(c *Checker) error {
	c.Remarks.Note("cannot know whether the kernel will " + p.String() + "; that is tried before any change that lasts")
	return nil
}

func (p priority) Do(*Host) error { return p.Set() }
