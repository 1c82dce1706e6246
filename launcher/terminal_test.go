package launcher

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

func TestOwnTerminalIsSupervisedInACopyOfTheConfig(t *testing.T) {
	master, slave, err := terminal.OpenPair()
	if err != nil {
		testenv.Skip(t, "a pseudo-terminal: "+err.Error())
	}
	t.Cleanup(func() { _, _ = unix.Close(master), unix.Close(slave) })
	input, err := unix.Dup(0)
	if err == nil {
		err = unix.Dup3(slave, 0, 0)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = unix.Dup3(input, 0, 0), unix.Close(input) })

	for _, own := range []bool{false, true} {
		given := &config.Config{OwnTerminal: own}
		planned, caller, err := planTerminal(given, start.Options{}, new(report.Remarks))
		if err != nil {
			t.Fatal(err)
		}
		if given.Supervise != nil || (planned.Supervise != nil) != own || (caller != nil) != own {
			t.Errorf("own = %t: given %+v, planned %+v, terminal %+v", own, given.Supervise, planned.Supervise, caller)
		}
	}
}
