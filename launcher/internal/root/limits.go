package root

import (
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// A raise is the step that lifts a limit before the drop takes away the right to.
type raise struct {
	config.Limit
	hardNow uint64
}

// Limits returns the steps that raise limits, and the settings that give each its
// exact value just before exec.
func Limits(cfg *config.Config) (steps []Step, settings []service.Setting, err error) {
	for _, l := range cfg.Limits {
		var now unix.Rlimit
		if err := unix.Getrlimit(l.Resource, &now); err != nil {
			return nil, nil, fmt.Errorf("cannot read the limit %s: %w", l.Name, err)
		}
		if l.Resource == unix.RLIMIT_NOFILE && l.Hard == math.MaxUint64 {
			l.Hard = mostOpenFiles() // the kernel takes no "unlimited" for this one
			l.Soft = min(l.Soft, l.Hard)
		}
		settings = append(settings, new(service.Limit(l)))
		// The change of uid is checked against the soft limit on processes.
		if l.Hard > now.Max || l.Resource == unix.RLIMIT_NPROC && l.Soft > now.Cur {
			l.Soft, l.Hard = max(l.Soft, now.Cur), max(l.Hard, now.Max)
			steps = append(steps, &raise{l, now.Max})
		}
	}
	return steps, settings, nil
}

func (r *raise) String() string {
	return fmt.Sprintf("raise the limit %s to %s:%s", r.Name, service.Amount(r.Soft), service.Amount(r.Hard))
}

func (r *raise) Check(f *Forecast) error {
	if r.Hard > r.hardNow && !f.Creds.Effective.Has(model.CapSysResource) {
		return fault.Hint(fmt.Errorf("cannot raise the hard limit %s from %s to %s: this process does not hold CAP_SYS_RESOURCE",
			r.Name, service.Amount(r.hardNow), service.Amount(r.Hard)),
			fmt.Sprintf("raise it from outside, with --ulimit %s= or Limit%s=, or start with --cap-add SYS_RESOURCE", r.Name, strings.ToUpper(r.Name)))
	}
	return nil
}

func (r *raise) Do(*Host) error { return service.SetLimit(r.Limit) }

func mostOpenFiles() uint64 {
	text, _ := os.ReadFile("/proc/sys/fs/nr_open") // without it, the kernel's default will do
	if n, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64); err == nil {
		return n
	}
	return 1 << 20
}
