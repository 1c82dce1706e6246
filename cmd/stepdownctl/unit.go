package main

import (
	"errors"
	"flag"
	"io"
)

// runUnit prints a systemd unit that fits a config file.
func runUnit(args []string, _ io.Writer) error {
	flags := flag.NewFlagSet("unit", flag.ContinueOnError)
	flags.String("f", "", "")
	if _, err := parseFlags(flags, args); err != nil {
		return err
	}
	return errors.New("cannot write a unit: this build lacks the command")
}
