// Stepdownctl explains and inspects process credentials, learns sandboxes, and writes
// and adopts systemd units.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/version"
)

const (
	exitFound = 1 // audit or trace found a fault in a drop
	exitError = 2
)

// errFound is no failure, and has been reported on standard output already.
var errFound = errors.New("found a problem")

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

func run(args []string, stdout, stderr io.Writer) int {
	err := dispatch(args, stdout, stderr)
	if errors.Is(err, flag.ErrHelp) {
		_, err = io.WriteString(stdout, usage)
	}
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errFound):
		return exitFound
	}
	fault.Print(stderr, "stepdownctl", err)
	return exitError
}

func dispatch(args []string, stdout, stderr io.Writer) error {
	if len(args) == 0 {
		return misuse(errors.New("no command given"))
	}
	switch args[0] {
	case "simulate":
		return runSimulate(args[1:], stdout)
	case "graph":
		return runGraph(args[1:], stdout)
	case "audit":
		return runAudit(args[1:], stdout, stderr)
	case "trace":
		return runTrace(args[1:], stdout, stderr)
	case "learn":
		return runLearn(args[1:], stdout, stderr)
	case "unit":
		return runUnit(args[1:], stdout, stderr)
	case "adopt":
		return runAdopt(args[1:], stdout)
	case "help", "-h", "--help":
		return flag.ErrHelp
	case "--version":
		_, err := fmt.Fprintln(stdout, "stepdownctl", version.String())
		return err
	}
	return misuse(fmt.Errorf("unknown command %q", args[0]))
}

func misuse(err error) error { return fault.Hint(err, "see stepdownctl --help") }
