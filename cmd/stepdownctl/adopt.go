package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"strings"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/adopt"
	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/unitfile"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// runAdopt prints or saves the config and the drop-in that put a unit under stepdown.
func runAdopt(args []string, stdout io.Writer) error {
	flags := flag.NewFlagSet("adopt", flag.ContinueOnError)
	write := flags.Bool("write", false, "")
	operands, err := parseFlags(flags, args)
	if err != nil {
		return err
	}
	if len(operands) != 1 {
		return misuse(errors.New("adopt takes the name of one unit"))
	}
	name, err := unitfile.ParseName(operands[0])
	if err != nil {
		return err
	}
	launcher, found := unitfile.Launcher()
	if !found {
		return fault.Hint(errors.New("there is no stepdown beside this program or in PATH"), "install it first: the unit could not start without it")
	}
	units, err := unitfile.SystemPath()
	if err != nil {
		return err
	}
	a, err := adopt.New(units, name, launcher)
	if err != nil {
		return err
	}

	if !*write {
		steps := "Nothing has been written. Add --write to save both files.\n" + strings.TrimSpace(a.NextSteps())
		_, err = fmt.Fprintf(stdout, "# %s\n%s\n# %s\n%s\n# %s\n", a.Config.Path, a.Config.Text, a.DropIn.Path, a.DropIn.Text, strings.ReplaceAll(steps, "\n", "\n# "))
		return err
	}
	if err := a.Save(); err != nil {
		return err
	}
	_, err = fmt.Fprintf(stdout, "Wrote %s\nWrote %s\n%s", a.Config.Path, a.DropIn.Path, a.NextSteps())
	return err
}
