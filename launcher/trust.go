package launcher

import (
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// CheckOnlyRootCanWrite returns the way in which someone other than root could write,
// replace or create a file, or nil if there is none. It is the rule for config files.
func CheckOnlyRootCanWrite(name string) error {
	return safepath.Trust{}.CheckContent(pathwalk.Look(name))
}
