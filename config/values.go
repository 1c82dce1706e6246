package config

import (
	"fmt"
	"math"
	"path"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/envfile"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/signame"
)

func (v value) boolean() bool {
	b, ok := v.raw.(bool)
	if !ok {
		v.wrongType("true or false", "true, without quotes")
	}
	return b
}

func (v value) text() string {
	s, ok := v.raw.(string)
	if !ok {
		v.wrongType("a string", `"this", in quotes`)
	}
	s, err := v.expand(s)
	v.check(err)
	if strings.Contains(s, "\x00") {
		v.fail("holds a NUL", "remove it; no argument, path or variable can carry one")
	}
	return s
}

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
// the folder that we started in, or in workdir.
func (v value) filePath() string {
	s := v.word()
	if !strings.HasPrefix(s, "/") {
		v.fail(fmt.Sprintf("%q is not an absolute path", s), "start it with /")
	}
	return s
}

func (v value) command() []string {
	words := listOf(v, `["program", "argument"]; no shell splits it`, value.text)
	if len(words) > 0 {
		v.path = v.path.index(0) // on an earlier line, this fault would hide its own cause
	}
	if len(words) == 0 || words[0] == "" {
		v.fail("names no program", `write it like ["program", "argument"]`)
	}
	return words
}

func (v value) mode(most Mode) *Mode {
	const example = `write it like "027" or "0750"`
	var digits string
	if n, ok := v.raw.(int64); ok {
		if literal := v.literals[v.path]; n != 0 && !strings.HasPrefix(literal, "0o") {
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

func (v value) duration() time.Duration {
	const example = `"30s", "100ms" or "1m30s"`
	if _, ok := v.raw.(string); !ok {
		v.wrongType("a duration", example)
	}
	s := v.word()
	d, err := time.ParseDuration(s)
	if err != nil || d < 0 || d > longest {
		v.fail(fmt.Sprintf("%q is not a duration of up to a year", s), "write it like "+example)
	}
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

func (v value) capability() model.Cap {
	name := v.word()
	c, err := model.ParseCap(name)
	if err != nil {
		v.failAt(v.path, func() error {
			var names []string
			for _, known := range model.AllCaps.List() {
				names = append(names, known.String())
			}
			meant := nearest(strings.ToLower(name[:min(len(name), 64)]), names)
			return fault.Hint(fmt.Errorf("%s: %w", v.path, err), fmt.Sprintf("the nearest is %q", meant))
		})
	}
	return c
}

// shellName does not quote the text: "${API_KEY}" for "API_KEY" is an easy slip.
func (v value) shellName() string {
	name := v.word()
	if !envfile.ValidName(name) {
		v.fail("is not a variable name", "use letters, digits and _, with no ${ } around them")
	}
	return name
}

// vars reads a table of variables. A name may be any that exec can carry, since
// some services read names with dots.
func (v value) vars(read func(value) string) []Var {
	var vars []Var
	v.table().each(func(name string, v value) {
		if name == "" || strings.Contains(name, "=") {
			v.fail("is not a variable name", `write NAME = "value"`)
		}
		if _, dotted := v.raw.(map[string]any); dotted {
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

func (v value) pattern() string {
	s := v.word()
	if _, err := path.Match(s, ""); err != nil {
		v.fail("is not a name or a pattern", `write it like "LANG" or "LC_*"`)
	}
	return s
}
