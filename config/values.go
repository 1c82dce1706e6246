package config

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/signame"
)

// verbatim is a string as it was written, with no variable expanded.
func (v value) verbatim() string {
	s, ok := v.raw.(string)
	if !ok {
		v.wrongType("a string", `"this", in quotes`)
	}
	return s
}

func (v value) text() string {
	s, err := v.expand(v.verbatim())
	v.check(err)
	return v.withoutNUL(s)
}

func (v value) withoutNUL(s string) string {
	if strings.Contains(s, "\x00") {
		v.fail("holds a NUL", "remove it; no argument, path or variable can carry one")
	}
	return s
}

// script is not expanded, so that no variable's value becomes shell source.
func (v value) script() string {
	s := v.withoutNUL(v.verbatim())
	if strings.TrimSpace(s) == "" {
		v.fail("is empty", "write the shell commands between ''' and ''', or remove the table")
	}
	return s
}

func (v value) isEmpty() bool { return v.isText() && v.text() == "" }

// word is text that may not be empty, as it would be after an empty variable.
func (v value) word() string {
	s := v.text()
	if s == "" {
		v.fail("is empty", "if it comes from a variable, ${NAME:-default} also covers an empty one")
	}
	return s
}

// wordOrNumber takes an integer as its decimal digits.
func (v value) wordOrNumber() string {
	if n, ok := v.raw.(int64); ok {
		return strconv.FormatInt(n, 10)
	}
	return v.word()
}

func (v value) account() string {
	if _, ok := v.raw.(int64); ok {
		return strconv.FormatInt(v.integer(0, int64(model.NoUID)-1), 10)
	}
	name := v.word()
	if strings.Contains(name, ":") {
		v.fail(fmt.Sprintf("%q holds a colon", name), "user and group are separate keys")
	}
	return name
}

// owner is "USER", "USER:GROUP" or, for the service's own, empty.
func (v value) owner() string {
	if !v.isText() {
		return v.account()
	}
	s := v.text()
	if user, group, colon := strings.Cut(s, ":"); colon && (user == "" || group == "" || strings.Contains(group, ":")) {
		v.fail(fmt.Sprintf("%q is not USER or USER:GROUP", s), `write it like "www-data" or "www-data:adm"; is a variable empty?`)
	}
	return s
}

// optionalID returns nil for an empty string: read as 0, that would be root.
func optionalID[ID model.UID | model.GID](v value) *ID {
	if v.isEmpty() {
		return nil
	}
	return new(ID(v.number(0, int64(model.NoUID)-1)))
}

// number is an integer that may come as a string, and so from a variable.
func (v value) number(least, most int64) int64 {
	if v.isText() {
		s := v.text()
		n, err := strconv.ParseInt(s, 10, 64)
		signed := strings.IndexAny(s, "+-") == 0
		if err != nil || (signed && least >= 0) {
			v.fail(fmt.Sprintf("%q is not a number", s), fmt.Sprintf("use %d to %d, in decimal digits", least, most))
		}
		v.raw = n
	}
	return v.integer(least, most)
}

func (v value) integer(least, most int64) int64 {
	n, ok := v.raw.(int64)
	if !ok {
		v.wrongType("an integer", "3, without quotes")
	} else if n < least || n > most {
		v.fail(fmt.Sprintf("%d is out of range", n), fmt.Sprintf("use %d to %d", least, most))
	}
	return n
}

func (v value) count(least int64) int { return int(v.integer(least, math.MaxInt32)) }

func (v value) choice(options ...string) string {
	s := v.text()
	if !slices.Contains(options, s) {
		v.fail(fmt.Sprintf("unknown value %q", s), `use one of "`+strings.Join(options, `", "`)+`"`)
	}
	return s
}

// filePath must be absolute: a relative one could mean beside the config, in
// the directory that we started in, or in workdir.
func (v value) filePath() string {
	s := v.word()
	if !strings.HasPrefix(s, "/") {
		v.fail(fmt.Sprintf("%q is not an absolute path", s), "start it with /")
	}
	return s
}

func (v value) mode(most Mode) *Mode {
	const example = `write it like "027" or "0750"`
	var digits string
	if n, ok := v.raw.(int64); ok {
		if literal := v.literal; n != 0 && !strings.HasPrefix(literal, "0o") {
			hint := example
			if strings.Trim(literal, "01234567") == "" {
				hint = fmt.Sprintf(`write "0%s" or 0o%[1]s`, literal)
			}
			v.fail(fmt.Sprintf("the bare number %s is not octal", literal), hint)
		}
		digits = strconv.FormatInt(n, 8)
	} else {
		digits = strings.TrimPrefix(v.word(), "0o")
	}
	n, err := strconv.ParseUint(digits, 8, 32)
	if err != nil || Mode(n) > most {
		v.fail(fmt.Sprintf("%q is not an octal number from 0 to %o", digits, most), example)
	}
	return new(Mode(n))
}

// longest keeps sums and doublings of durations far from overflow.
const longest = 365 * 24 * time.Hour

const durationExample = `"30s", "100ms" or "1m30s"`

func parseDuration(s string) (time.Duration, error) {
	d, err := time.ParseDuration(s)
	if err != nil || d < 0 || d > longest {
		return 0, fmt.Errorf("%q is not a duration of up to a year", s)
	}
	return d, nil
}

// ParseStopTimeout reads a value of supervise.stop_timeout: a duration, or
// "never" for Never.
func ParseStopTimeout(s string) (time.Duration, error) {
	if s == "never" {
		return Never, nil
	}
	d, err := parseDuration(s)
	if err != nil {
		return 0, fault.Hint(err, "write it like "+durationExample+`, or "never"`)
	}
	return d, nil
}

func (v value) durationText() string {
	if !v.isText() {
		v.wrongType("a duration", durationExample)
	}
	return v.word()
}

func (v value) duration() time.Duration {
	d, err := parseDuration(v.durationText())
	if err != nil {
		v.fail(err.Error(), "write it like "+durationExample)
	}
	return d
}

func (v value) stopTimeout() time.Duration {
	d, err := ParseStopTimeout(v.durationText())
	v.check(err)
	return d
}

func (v value) positiveDuration() time.Duration {
	d := v.duration()
	if d == 0 {
		v.fail("must be more than zero", `write it like "10s"`)
	}
	return d
}

func (v value) signal() syscall.Signal { return v.signalNamed(v.wordOrNumber()) }

func (v value) signalNamed(name string) syscall.Signal {
	sig, err := signame.Parse(name)
	if err != nil {
		v.fail(err.Error(), `write it like "TERM", "SIGTERM", 15 or "RTMIN+3"`)
	}
	return sig
}

func (v value) catchable(sig syscall.Signal) syscall.Signal {
	if sig == syscall.SIGKILL || sig == syscall.SIGSTOP {
		v.fail(signame.Of(sig)+" cannot be caught or ignored", "remove it")
	}
	return sig
}

func (v value) capabilities() model.CapSet {
	return model.Caps(sparseListOf(v, `["net_bind_service"]`, value.capability)...)
}

func (v value) capability() model.Cap {
	name := v.word()
	c, err := model.ParseCap(name)
	if err != nil {
		v.failAt(v.at, func() error {
			var names []string
			for _, known := range model.AllCaps.List() {
				names = append(names, known.String())
			}
			hint := "capabilities(7) lists them"
			if meant := nearest(strings.ToLower(name[:min(len(name), 64)]), names); meant != "" {
				hint = fmt.Sprintf("the nearest is %q", meant)
			}
			return fault.Hint(fmt.Errorf("%s: %w", v.path, err), hint)
		})
	}
	return c
}

// vars reads a table of variables. A name may be any that exec can carry, since
// some services read names with dots.
func (v value) vars(read func(value) string) []Var {
	var vars []Var
	v.table().each(func(name string, v value) {
		if name == "" || strings.Contains(name, "=") {
			v.fail("is not a variable name", `write NAME = "value"`)
		}
		if v.isTable() {
			v.fail("expected a string, found a table", `a name with dots goes in quotes: "a.b" = "value"`)
		}
		vars = append(vars, Var{name, read(v)})
	})
	return vars
}

// secretPath is filePath for a place where people paste the secret itself.
func (v value) secretPath() string {
	s := v.word()
	if !strings.HasPrefix(s, "/") {
		v.fail("is not an absolute path", "name the file that holds the secret")
	}
	return s
}
