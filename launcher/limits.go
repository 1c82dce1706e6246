package launcher

import (
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/process"
)

// planLimits raises limits before the drop, which takes away the right to. They
// get their exact values just before exec.
func (p *Plan) planLimits() error {
	for _, l := range p.cfg.Limits {
		var now unix.Rlimit
		if err := unix.Getrlimit(l.Resource, &now); err != nil {
			return fmt.Errorf("cannot read the limit %s: %w", l.Name, err)
		}
		if l.Resource == unix.RLIMIT_NOFILE && l.Hard == math.MaxUint64 {
			l.Hard = mostOpenFiles() // the kernel takes no "unlimited" for this one
			l.Soft = min(l.Soft, l.Hard)
		}
		p.service.Limits = append(p.service.Limits, l)
		if l.Hard > now.Max && !p.from.Effective.Has(model.CapSysResource) {
			return fault.Hint(fmt.Errorf("cannot raise the hard limit %s from %s to %s: this process does not hold CAP_SYS_RESOURCE",
				l.Name, amount(now.Max), amount(l.Hard)),
				fmt.Sprintf("raise it from outside, with --ulimit %s= or Limit%s=, or start with --cap-add SYS_RESOURCE", l.Name, strings.ToUpper(l.Name)))
		}
		// The change of uid is checked against the soft limit on processes.
		if l.Hard > now.Max || l.Resource == unix.RLIMIT_NPROC && l.Soft > now.Cur {
			l.Soft, l.Hard = max(l.Soft, now.Cur), max(l.Hard, now.Max)
			p.before(fmt.Sprintf("raise the limit %s to %s:%s", l.Name, amount(l.Soft), amount(l.Hard)),
				func() error { return process.SetLimit(l) })
		}
	}
	return nil
}

func mostOpenFiles() uint64 {
	text, _ := os.ReadFile("/proc/sys/fs/nr_open") // without it, the kernel's default will do
	if n, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64); err == nil {
		return n
	}
	return 1 << 20
}

func amount(n uint64) string {
	if n == math.MaxUint64 {
		return "unlimited"
	}
	return strconv.FormatUint(n, 10)
}
