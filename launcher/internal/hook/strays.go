package hook

import (
	"fmt"
	"slices"

	"github.com/stepdown-project/stepdown/internal/proctree"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// strays are the processes that a hook leaves outside its process group, as with
// setsid. They become our children if we are PID 1 or a subreaper. For a root hook
// we become one while it runs.
type strays struct {
	ofRoot   bool
	comeToUs bool
	asked    bool  // we are a subreaper for this hook alone
	earlier  []int // the children that we had before
}

func watchStrays(ofRoot bool) strays {
	s := strays{ofRoot: ofRoot, comeToUs: proctree.AdoptsOrphans()}
	if ofRoot && !s.comeToUs {
		s.asked = proctree.SetSubreaper(true) == nil
		s.comeToUs = s.asked
	}
	if s.comeToUs {
		s.earlier = proctree.Children()
	}
	return s
}

// settle reaps the strays that have ended, and warns of those that go on as root.
func (s strays) settle(logger report.Logger, label string) {
	if !s.comeToUs {
		if s.ofRoot {
			logger.Detail(fmt.Sprintf("cannot see what the hook %q leaves running: this kernel refuses PR_SET_CHILD_SUBREAPER", label))
		}
		return
	}
	if s.asked {
		_ = proctree.SetSubreaper(false) // it has just worked, and the flag would survive exec
	}
	for _, pid := range proctree.Children() {
		if slices.Contains(s.earlier, pid) {
			continue
		}
		stillRuns := proctree.ReapEnded(pid)
		if stillRuns && s.ofRoot {
			logger.Warn(fmt.Sprintf("the root hook %q has left process %d running, which the drop does not reach; "+
				"have the hook wait for it, or run the hook as the user", label, pid))
		}
	}
}
