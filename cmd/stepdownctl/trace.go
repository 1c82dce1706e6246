package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/trace"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/scenario"
)

type traceOptions struct {
	json    bool
	command trace.Command
	log     string
	start   scenario.Start
}

func runTrace(args []string, stdout, stderr io.Writer) error {
	o := traceOptions{command: trace.Command{Stdin: os.Stdin, Output: stderr}}
	err := o.parse(args)
	if err != nil {
		return err
	}
	var report *trace.Report
	if o.command.Args != nil {
		report, err = trace.Run(o.command)
	} else {
		report, err = o.readLog()
	}
	if err != nil {
		return err
	}
	if o.json {
		err = jsonEncoder(stdout).Encode(report)
	} else {
		_, err = io.WriteString(stdout, report.Text())
	}
	switch {
	case err != nil:
		return err
	case report.Found():
		return errFound
	case !report.Complete():
		return errors.New("the trace is incomplete, so it cannot show that the drop is sound")
	}
	return nil
}

// parse insists on "--", or the command's own flags would be taken for ours.
func (o *traceOptions) parse(args []string) error {
	if i := slices.Index(args, "--"); i >= 0 && i+1 < len(args) {
		args, o.command.Args = args[:i], args[i+1:]
	}
	flags := o.flags()
	operands, err := parseFlags(flags, args)
	if err != nil {
		return err
	}
	given := map[string]bool{}
	flags.Visit(func(f *flag.Flag) { given[f.Name] = true })
	switch {
	case len(operands) > 0:
		return misuse(fmt.Errorf("put -- before the command %q, or --log before a log", operands[0]))
	case given["log"] == (o.command.Args != nil):
		return misuse(errors.New("trace needs either -- COMMAND or --log FILE"))
	case given["log"] && (given["for"] || given["faults"]):
		return misuse(errors.New("--for and --faults need a command to run, and do not go with --log"))
	case !given["log"] && (given["uid"] || given["gid"] || given["groups"]):
		return misuse(errors.New("--uid, --gid and --groups go with --log only: a command starts as whoever runs stepdownctl"))
	}
	return nil
}

func (o *traceOptions) flags() *flag.FlagSet {
	flags := flag.NewFlagSet("trace", flag.ContinueOnError)
	flags.BoolVar(&o.json, "json", false, "")
	flags.BoolVar(&o.command.Faults, "faults", false, "")
	flags.StringVar(&o.log, "log", "", "")
	addForFlag(flags, &o.command.For)
	addIdentityFlags(flags, &o.start)
	return flags
}

func (o *traceOptions) readLog() (*trace.Report, error) {
	start, err := o.start.State(model.Linux())
	if err != nil {
		return nil, err
	}
	log := os.Stdin
	if o.log != "-" {
		log, err = os.Open(o.log)
		if err != nil {
			return nil, fmt.Errorf("cannot read the log: %w", err)
		}
		defer log.Close() //nolint:errcheck // it was only read
	}
	report, err := trace.Log(log, start)
	if err != nil {
		return nil, fmt.Errorf("cannot read the log %q: %w", o.log, err)
	}
	return report, nil
}
