package root

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// A raise is the step that lifts a limit before the drop takes away the right to.
type raise struct {
	config.Limit
	now unix.Rlimit
}

// Limits returns the steps that raise limits. Each gets its exact value just before exec.
func Limits(limits []config.Limit) (steps []Step, err error) {
	for _, l := range limits {
		var now unix.Rlimit
		if err := unix.Getrlimit(l.Resource, &now); err != nil {
			return nil, fmt.Errorf("cannot read the limit %s: %w", l.Name, err)
		}
		// The change of uid is checked against the soft limit on processes.
		if l.Hard > now.Max || (l.Resource == unix.RLIMIT_NPROC && l.Soft > now.Cur) {
			l.Soft = max(l.Soft, now.Cur)
			l.Hard = max(l.Hard, now.Max)
			steps = append(steps, &raise{l, now})
		}
	}
	return steps, nil
}

func (r *raise) String() string {
	return fmt.Sprintf("raise the limit %s to %s:%s", r.Name, service.Amount(r.Soft), service.Amount(r.Hard))
}

// Check tries it and takes it back, for a plan that is only shown. A launch tries it
// before any change that lasts.
func (r *raise) Check(c *Checker) error {
	if !c.Preview || c.AssumedRoot || c.Lint {
		return nil
	}
	if err := r.Do(nil); err != nil {
		return err
	}
	return service.SetLimit(config.Limit{Name: r.Name, Resource: r.Resource, Soft: r.now.Cur, Hard: r.now.Max})
}

func (r *raise) Do(*Host) error {
	err := service.SetLimit(r.Limit)
	if errors.Is(err, unix.EPERM) && r.Hard > r.now.Max {
		return fault.Hint(fmt.Errorf("cannot raise the hard limit %s from %s to %s, which takes CAP_SYS_RESOURCE: %w",
			r.Name, service.Amount(r.now.Max), service.Amount(r.Hard), err),
			fmt.Sprintf("raise it from outside, with --ulimit %s= or Limit%s=, or start with --cap-add SYS_RESOURCE", r.Name, strings.ToUpper(r.Name)))
	}
	return err
}
