// Stepdown starts as root, becomes someone else, proves that it did, and runs a
// service.
package main

import (
	"fmt"
	"os"
	"path"
	"runtime"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/version"
	"github.com/stepdown-project/stepdown/launcher"
)

// exec and fork take the signal mask and the parent-death signal from the calling
// thread, so main has to stay on the thread that the process started with.
func init() { runtime.LockOSThread() }

func main() {
	refusal := launcher.Init()
	if len(os.Args) == 0 { // possible before Linux 5.18
		os.Exit(fault.Failed)
	}
	name, args := path.Base(os.Args[0]), os.Args[1:]
	standsIn := name == "gosu" || name == "su-exec"
	switch {
	case refusal != nil && standsIn:
		fault.Print(os.Stderr, name, refusal)
		os.Exit(1)
	case refusal != nil: // with stolen privilege, write to nothing that the caller names
		fault.Print(os.Stderr, "stepdown", refusal)
		os.Exit(fault.Failed)
	case standsIn:
		os.Exit(dropIn(name, args))
	}
	os.Exit(stepdown(args))
}

// stepdown returns the exit status, unless it has exec'd the service.
func stepdown(args []string) (status int) {
	f, err := parseFlags(args)
	if err == nil {
		status, err = run(f)
	}
	if err == nil {
		return status
	}
	if f.launches() {
		launcher.ReportFailure(err)
	} else {
		fault.Print(os.Stderr, "stepdown", err)
	}
	return fault.StatusOf(err)
}

func run(f flags) (status int, err error) {
	switch {
	case f.help:
		_, err = fmt.Print(usage)
		return 0, err
	case f.version:
		_, err = fmt.Println("stepdown", version.String())
		return 0, err
	case f.reloadPID != 0:
		return 0, launcher.Reload(f.reloadPID)
	case f.status:
		cfg, err := f.load()
		if err != nil {
			return 0, fault.Exit(err, 1) // a HEALTHCHECK may fail with no other status
		}
		return launcher.Status(cfg, f.json, os.Stdout)
	}
	cfg, err := f.config()
	if err != nil {
		return 0, err
	}
	plan, err := launcher.New(cfg, launcher.Options{Preview: f.check, Lint: f.lint, TrustConfig: f.trustConfig, Verbose: f.verbose})
	switch {
	case err != nil:
		return 0, err
	case f.json:
		return 0, plan.DescribeJSON(os.Stdout)
	case f.check:
		return 0, plan.Describe(os.Stdout)
	}
	return plan.Run()
}
