package main

import (
	"errors"
	"flag"
	"fmt"
	"strings"
	"time"
)

// parseFlags fills in the flags and returns the operands, which may stand
// between them. It returns flag.ErrHelp for -h and --help.
//
// FlagSet.Parse would stop at the first operand, and its errors name flags with
// one dash.
func parseFlags(flags *flag.FlagSet, args []string) (operands []string, err error) {
	for i := 0; i < len(args); i++ {
		switch arg := args[i]; {
		case arg == "--":
			return append(operands, args[i+1:]...), nil
		case arg == "-h" || arg == "--help":
			return nil, flag.ErrHelp
		case arg == "-" || !strings.HasPrefix(arg, "-"):
			operands = append(operands, arg)
			continue
		}
		name, value, hasValue := strings.Cut(args[i], "=")
		f := flags.Lookup(strings.TrimPrefix(name[1:], "-"))
		switch {
		case f == nil:
			return nil, misuse(fmt.Errorf("%s has no flag %s", flags.Name(), name))
		case hasValue:
		case isSwitch(f):
			value = "true"
		case i+1 == len(args):
			return nil, misuse(fmt.Errorf("%s needs a value", name))
		default:
			i++
			value = args[i]
		}
		if err := flags.Set(f.Name, value); err != nil {
			return nil, fmt.Errorf("bad %s %q: %w", name, value, err)
		}
	}
	return operands, nil
}

func isSwitch(f *flag.Flag) bool {
	value, ok := f.Value.(interface{ IsBoolFlag() bool })
	return ok && value.IsBoolFlag()
}

func addForFlag(flags *flag.FlagSet, limit *time.Duration) {
	flags.Func("for", "", func(text string) (err error) {
		*limit, err = time.ParseDuration(text)
		if err != nil || *limit <= 0 {
			return errors.New("expected a time above zero with its unit, such as 10s or 2m")
		}
		return nil
	})
}
