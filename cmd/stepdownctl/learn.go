// For learn this binary is also the launcher, and so needs stepdown's settings:
// without them the runtime keeps files open at the descriptors that sockets must go to.

//go:debug containermaxprocs=0
//go:debug updatemaxprocs=0
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/learn"
	"github.com/stepdown-project/stepdown/launcher"
)

// errInstallation refuses a binary that grants privilege. Only learn launches anything.
var errInstallation error

// A re-exec must run on the main thread, where Go keeps an init function.
func init() { errInstallation = launcher.InitToLearn() }

// runLearn runs a config's service, and prints the sandbox that it needs.
func runLearn(args []string, stdout, stderr io.Writer) error {
	if errInstallation != nil {
		return errInstallation
	}
	var run learn.Command
	if i := slices.Index(args, "--"); i >= 0 {
		args, run.Args = args[:i], args[i+1:]
	}
	flags := flag.NewFlagSet("learn", flag.ContinueOnError)
	for _, name := range []string{"f", "config"} {
		flags.Func(name, "", func(file string) error {
			run.Files = append(run.Files, file)
			return nil
		})
	}
	flags.StringVar(&run.Service, "service", "", "")
	flags.BoolVar(&run.TrustConfig, "trust-config", false, "")
	addForFlag(flags, &run.For)
	operands, err := parseFlags(flags, args)
	switch {
	case err != nil:
		return err
	case len(run.Files) == 0:
		return misuse(errors.New("learn needs -f FILE, the config to run"))
	case len(operands) > 0:
		return misuse(fmt.Errorf("put -- before the service's argument %q", operands[0]))
	}
	table, err := learn.Run(run, stderr)
	if err != nil {
		return err
	}
	for _, warning := range table.Warnings() {
		fmt.Fprintln(stderr, "stepdownctl: warning:", warning)
	}
	_, err = io.WriteString(stdout, table.Text())
	return err
}
