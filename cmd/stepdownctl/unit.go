package main

import (
	"errors"
	"flag"
	"fmt"
	"io"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/unit"
	"github.com/stepdown-project/stepdown/internal/inert"
)

// runUnit prints a systemd unit that fits a config.
func runUnit(args []string, stdout, stderr io.Writer) error {
	var files []string
	addFile := func(name string) error {
		files = append(files, name)
		return nil
	}
	flags := flag.NewFlagSet("unit", flag.ContinueOnError)
	flags.Func("f", "", addFile)
	flags.Func("config", "", addFile)
	operands, err := parseFlags(flags, args)
	if err != nil {
		return err
	}
	if len(files) == 0 || len(operands) > 0 {
		return misuse(errors.New("unit takes -f FILE and nothing else"))
	}
	return unit.Write(stdout, files, func(text string) {
		fmt.Fprintln(stderr, "stepdownctl: warning:", inert.Text(text))
	})
}
