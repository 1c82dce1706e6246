package service

import (
	"fmt"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// Guard keeps the program from typing into the caller's terminal.
type Guard struct {
	// Required is false where nobody is known to share the terminal.
	Required bool
}

func (*Guard) String() string { return "guard the terminal: refuse TIOCSTI and TIOCLINUX" }

// Apply installs the filter.
func (g *Guard) Apply(c *Context) error {
	err := terminal.Guard()
	if err != nil && g.Required {
		return Unguarded(err)
	} else if err != nil {
		c.Logger.Detail(fmt.Sprintf("the terminal stays unguarded, as nobody is known to share it: %v", err))
	}
	return nil
}

// Unguarded words the refusal to share a terminal that cannot be guarded.
func Unguarded(why error) error {
	return fault.Hint(fmt.Errorf("cannot guard the terminal against injected input: %w", why),
		"pass --pty, detach from it with setsid, or accept the risk with --no-guard-terminal (guard_terminal = false)")
}
