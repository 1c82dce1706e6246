package launcher

import (
	"fmt"
	"os"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/group"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/stop"
)

const kindUserSteps service.Kind = "user-steps"

// Init refuses an installation that would let anyone become anyone. In a child
// that the launcher started for its own purposes, it does not return.
func Init() error {
	if how := service.Elevated(); how != "" {
		return fault.Hint(fmt.Errorf("refusing to run: this binary is installed %s", how),
			"it authenticates nobody, so anyone could become root; undo that with chmod ug-s or setcap -r, and use sudo")
	}
	if request := service.Incoming(); request != nil {
		os.Exit(answer(request))
	}
	if os.Getpid() == 1 { // reading the config can wait on a pipe
		stop.Watch()
	}
	return nil
}

// answer carries out a re-exec's request, and returns the status to exit with.
func answer(r *service.Request) int {
	status, err := runRequest(r)
	if err == nil {
		return status
	}
	if delivered := r.Fail(err); !delivered {
		ReportFailure(err)
	}
	return fault.StatusOf(err)
}

// runRequest has every kind of re-exec.
func runRequest(r *service.Request) (int, error) {
	switch r.Kind {
	case service.KindStart:
		return 0, service.RunStart(r)
	case service.KindCreateOutput:
		return 0, service.RunCreateOutput(r)
	case kindWatch:
		return runWatcher(r)
	case kindLearn:
		return runToLearn(r)
	case group.KindMember:
		return group.RunMember(r)
	case kindUserSteps:
		return resumeUserSteps(r)
	}
	return 0, fmt.Errorf("%q is no kind of re-exec", r.Kind)
}
