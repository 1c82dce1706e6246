package fault

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"
)

func TestPrint(t *testing.T) {
	cause := errors.New("cannot open: denied")
	for _, c := range []struct {
		name string
		err  error
		want string
	}{
		{"no hint", cause, "p: cannot open: denied\n"},
		{"wrapped", fmt.Errorf("start: %w", Exit(Hint(cause, "fix"), NotFound)), "p: start: cannot open: denied\nhint: fix\n"},
		{"outermost hint", Hint(Hint(cause, "inner"), "outer"), "p: cannot open: denied\nhint: outer\n"},
		{"empty hint", Hint(Hint(cause, "inner"), ""), "p: cannot open: denied\nhint: inner\n"},
		{"control characters", Hint(errors.New("a\nhint: b"), "\x1b[2J"), "p: a\\nhint: b\nhint: \\x1b[2J\n"},
	} {
		var out strings.Builder
		if Print(&out, "p", c.err); out.String() != c.want {
			t.Errorf("%s: got %q, want %q", c.name, out.String(), c.want)
		}
	}
}

func TestStatusOf(t *testing.T) {
	cause := errors.New("cause")
	for want, err := range map[int]error{
		125: cause,
		126: Exit(Exit(cause, NotFound), CannotRun),
		127: Hint(fmt.Errorf("start: %w", Exit(cause, NotFound)), "fix"),
	} {
		if got := StatusOf(err); got != want {
			t.Errorf("got %d, want %d", got, want)
		}
	}
}

func TestCauseCanStillBeMatched(t *testing.T) {
	if err := Exit(Hint(fs.ErrNotExist, "fix"), NotFound); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%v hides its cause", err)
	}
}

func TestNilStaysNil(t *testing.T) {
	if Hint(nil, "fix") != nil || Exit(nil, NotFound) != nil {
		t.Error("success became an error")
	}
}
