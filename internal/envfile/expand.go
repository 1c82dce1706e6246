package envfile

import (
	"errors"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// Forty lines of A=$A$A would otherwise fill any machine's memory.
const (
	maxExpanded = 4 << 20
	maxDepth    = 16
)

var (
	errExpansion = fault.Hint(errors.New("this use of $ or ~ is not supported"),
		"write $NAME, ${NAME} or ${NAME:-default}; for the character itself, put the value in single quotes")
	errTooLarge = fault.Hint(errors.New("the variables expand to more than 4 MiB"), "look for one that repeats itself")
	errTooDeep  = fault.Hint(errors.New("${...} is nested more than 16 deep"), "use several variables")
	errRequired = fault.Hint(errors.New("a variable that the line requires with ${NAME?} is unset or empty"), "set it")
)

// A reference is $NAME, or ${NAME} with perhaps an operator and a word.
type reference struct {
	name     string
	value    string
	set      bool
	operator string // "", or one of - + ? = with or without a colon before it
}

// leadingOperator returns the operator that s starts with, if it is one of
// kinds.
func leadingOperator(s, kinds string) string {
	after := strings.TrimPrefix(s, ":")
	if after == "" || !strings.Contains(kinds, after[:1]) {
		return ""
	}
	return s[:len(s)-len(after)+1]
}

// expand returns what ref stands for. If it has an operator, readWord is called
// even when the word is not needed, so that a fault in it is found on every
// machine and not only where some variable is unset.
func (r *reader) expand(ref reference, readWord func() (string, error)) (string, error) {
	if ref.operator == "" {
		// OPTS="$OPTS -v" is written in the knowledge that OPTS may be unset.
		if !ref.set && !r.unused && ref.name != r.assigning {
			r.warn("a variable that is not set expands to nothing; write ${NAME:-} if that is meant, or put the value in single quotes")
		}
		return r.copied(ref.value)
	}
	kind := ref.operator[len(ref.operator)-1]
	present := ref.set && (ref.value != "" || ref.operator[0] != ':')
	needsWord := present == (kind == '+')

	if r.depth == maxDepth {
		return "", errTooDeep
	}
	unused := r.unused
	r.depth, r.unused = r.depth+1, unused || !needsWord
	word, err := readWord()
	r.depth, r.unused = r.depth-1, unused

	switch {
	case err != nil || unused:
		return "", err
	case !needsWord:
		return r.copied(ref.value)
	case kind == '?':
		return "", errRequired
	case kind == '=':
		r.set(ref.name, word)
	}
	return word, nil
}

// copied counts a variable's value against the limit.
func (r *reader) copied(value string) (string, error) {
	if r.unused {
		return "", nil
	}
	r.expanded += len(value)
	if r.expanded > maxExpanded {
		return "", errTooLarge
	}
	return value, nil
}

// inherit serves a line that is a name alone.
func (r *reader) inherit(name string) error {
	value, set := r.lookup(name)
	if set {
		r.set(name, value)
	}
	_, err := r.copied(value)
	return err
}
