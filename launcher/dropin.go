package launcher

import (
	"fmt"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// NewDropIn plans what the tool "gosu" or "su-exec" would do with a user spec
// and a command. The drop is still verified.
func NewDropIn(tool, spec string, command []string) (*Plan, error) {
	if tool != "gosu" && tool != "su-exec" {
		return nil, fmt.Errorf("cannot stand in for %q", tool)
	}
	c := config.Default()
	c.Command, c.NoNewPrivileges, c.GuardTerminal = command, new(false), false
	if tool == "gosu" {
		c.Lookup = "files"
	}
	c.User, c.Group, _ = strings.Cut(spec, ":")
	if c.User == "" {
		c.User = identity.SameUser
	}
	return newPlan(c, start.Options{DropIn: tool}, false)
}
