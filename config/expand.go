package config

import (
	"errors"
	"fmt"
	"strings"

	"github.com/stepdown-project/stepdown/internal/envfile"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// maxExpanded bounds what variables may add to one file, all values together.
const maxExpanded = 4 * MaxSize

// An expander replaces ${NAME} and ${NAME:-default} in one pass. A variable's
// value is copied and never looked at again.
type expander struct {
	lookup func(string) (string, bool)
	added  int
}

// An unsetError names a variable that has neither a value nor a default.
type unsetError string

func (name unsetError) Error() string { return "the variable " + string(name) + " is not set" }

func (e *expander) expand(s string) (string, error) {
	var out strings.Builder
	_, err := e.text(&out, s, 0)
	return out.String(), err
}

// text copies s to out up to its end or, inside a default (depth > 0), up to
// the closing brace, and returns what is left. A nil out passes over a default
// that is not needed, so the variables in it need not be set.
func (e *expander) text(out *strings.Builder, s string, depth int) (rest string, err error) {
	for s != "" && (depth == 0 || s[0] != '}') {
		literal := s[:1]
		switch {
		case strings.HasPrefix(s, "$${"):
			literal, s = "${", s[3:]
		case strings.HasPrefix(s, "${"):
			s, err = e.variable(out, s[2:], depth)
			if err != nil {
				return "", err
			}
			continue
		default:
			s = s[1:]
		}
		if out != nil {
			out.WriteString(literal)
		}
	}
	return s, nil
}

func (e *expander) variable(out *strings.Builder, s string, depth int) (rest string, err error) {
	if strings.HasPrefix(s, "@}") {
		return "", fault.Hint(errors.New("${@} can only be a whole element of command, or of a hook's command"),
			`write it like ["program", "${@}"]; in a script, the shell's "$@" has the arguments`)
	}
	end := strings.IndexAny(s, ":}")
	if end < 0 || !envfile.ValidName(s[:end]) || depth >= maxDepth {
		return "", malformed()
	}
	name := s[:end]
	value, set := e.lookup(name)
	if !set {
		value = "" // whatever a caller's lookup returns beside false
	}
	rest, hasDefault := strings.CutPrefix(s[end:], ":-")
	if hasDefault {
		target := out
		if value != "" {
			target = nil
		}
		rest, err = e.text(target, rest, depth+1)
		if err != nil {
			return "", err
		}
	}
	rest, closed := strings.CutPrefix(rest, "}")
	switch {
	case !closed:
		return "", malformed()
	case out == nil:
		return rest, nil
	case !set && !hasDefault:
		return "", fault.Hint(unsetError(name),
			fmt.Sprintf("set it, or give a default: ${%s:-value}", name))
	}
	e.added += len(value)
	if e.added > maxExpanded {
		return "", fault.Hint(errors.New("variables expand to more than the limit of 4 MiB"), "pass large values in files")
	}
	out.WriteString(value)
	return rest, nil
}

// malformed quotes nothing, since a password may be what holds the ${.
func malformed() error {
	return fault.Hint(errors.New("a ${ is not ${NAME} or ${NAME:-default}"), "write $${ for a literal ${")
}
