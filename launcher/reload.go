package launcher

import (
	"fmt"

	"github.com/stepdown-project/stepdown/launcher/internal/supervise/reload"
)

// Reload has the stepdown with that PID reload its service, as its [reload] table
// says. It returns when the service is ready again, or with the reason why it is not.
func Reload(pid int) error {
	if pid <= 0 {
		return fmt.Errorf("%d is not a PID", pid)
	}
	return reload.Ask(pid)
}
