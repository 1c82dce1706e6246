package main

import (
	"encoding/json"
	"errors"
	"flag"
	"io"
	"math"
	"strconv"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/simulate"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/scenario"
)

type simulateOptions struct {
	dialect   model.Dialect
	all, json bool
	start     scenario.Start
}

// simulation is the outcome in one dialect or in all.
type simulation interface {
	json.Marshaler
	Text(simulate.Palette) string
}

func runSimulate(args []string, stdout io.Writer) error {
	o := simulateOptions{dialect: model.Linux()}
	operands, err := parseFlags(o.flags(), args)
	if err != nil {
		return err
	}
	if len(operands) == 0 {
		return misuse(errors.New("simulate needs at least one call, such as 'setuid(1000)'"))
	}
	calls := make([]model.Call, len(operands))
	for i, text := range operands {
		calls[i], err = scenario.ParseCall(text)
		if err != nil {
			return err
		}
	}
	var outcome simulation
	if o.all {
		outcome = simulate.RunAll(o.start, calls)
	} else {
		outcome, err = simulate.Run(o.dialect, o.start, calls)
	}
	if err != nil {
		return err
	}
	if o.json {
		return jsonEncoder(stdout).Encode(outcome)
	}
	_, err = io.WriteString(stdout, outcome.Text(simulate.Palette(wantsColour(stdout))))
	return err
}

func (o *simulateOptions) flags() *flag.FlagSet {
	flags, start := flag.NewFlagSet("simulate", flag.ContinueOnError), &o.start
	flags.BoolVar(&o.json, "json", false, "")
	flags.Func("dialect", "", func(text string) (err error) {
		o.all = text == "all"
		if !o.all {
			o.dialect, err = scenario.ParseDialect(text)
		}
		return err
	})
	addIdentityFlags(flags, start)
	flags.Func("with", "", addPrivileges(&start.With))
	flags.Func("without", "", addPrivileges(&start.Without))
	flags.Func("over-nproc", "", func(text string) error {
		uid, err := scenario.ParseID(text)
		start.OverNPROC = append(start.OverNPROC, model.UID(uid))
		return err
	})
	flags.Func("userns", "", func(text string) error {
		ranges, err := scenario.ParseRanges(text)
		o.namespace().UIDs, o.namespace().GIDs = ranges, ranges
		return err
	})
	flags.BoolFunc("deny-setgroups", "", func(text string) (err error) {
		o.namespace().DenySetgroups, err = strconv.ParseBool(text)
		return err
	})
	return flags
}

func addIdentityFlags(flags *flag.FlagSet, start *scenario.Start) {
	flags.Func("uid", "", func(text string) (err error) {
		start.UID, err = scenario.ParseTriple(text)
		return err
	})
	flags.Func("gid", "", func(text string) (err error) {
		start.GID, err = scenario.ParseTriple(text)
		return err
	})
	flags.Func("groups", "", func(text string) (err error) {
		start.Groups, err = scenario.ParseIDs(text)
		return err
	})
}

func addPrivileges(set *model.CapSet) func(string) error {
	return func(text string) error {
		more, err := scenario.ParsePrivileges(text)
		*set |= more
		return err
	}
}

// namespace returns the start's user namespace, which at first maps every ID.
func (o *simulateOptions) namespace() *model.Namespace {
	if o.start.Namespace == nil {
		every := []model.Range{{Count: math.MaxUint32}}
		o.start.Namespace = &model.Namespace{UIDs: every, GIDs: every}
	}
	return o.start.Namespace
}
