package service

import "github.com/stepdown-project/stepdown/systemd"

// Ready tells systemd that the service has started. A failure after it comes too
// late to fail `systemctl start`.
type Ready struct{}

func (*Ready) String() string {
	return "tell systemd READY=1, once the command is known to be runnable"
}

// Apply sends the message. One that is lost is a warning.
func (*Ready) Apply(c *Context) error {
	if err := systemd.NewNotifier().Send("READY=1"); err != nil {
		c.Logger.Warn(err.Error())
	}
	return nil
}
