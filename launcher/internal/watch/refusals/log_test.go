package refusals

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stepdown-project/stepdown/launcher/internal/wire"
)

func linesAfter(t *testing.T, refuse func(*log)) (*log, []string) {
	t.Helper()
	var out strings.Builder
	l := newLog(&out)
	refuse(l)
	if !l.out.Flush(time.Now().Add(time.Minute)) {
		t.Fatal("the log was not written")
	}
	return l, strings.Split(strings.TrimSuffix(out.String(), "\n"), "\n")
}

func TestAStreamOfNamesLeavesRoomForOtherRefusals(t *testing.T) {
	l, lines := linesAfter(t, func(l *log) {
		for i := range 2 * mostInAll {
			l.say(caller{name: "app", pid: i}, refusal{fmt.Sprint("may not create /tmp/", i), "allow /tmp"})
		}
		l.say(caller{name: "app", pid: 7}, refusal{"may not read /srv/a", "allow /srv"})
	})
	if len(lines) != mostPerRemedy+1 || len(l.said) != len(lines) {
		t.Fatalf("%d lines, and %d remembered", len(lines), len(l.said))
	}
	if !strings.HasSuffix(lines[mostPerRemedy-1], "will not be named)") || lines[mostPerRemedy] != prefix+"app (pid 7) may not read /srv/a; allow /srv" {
		t.Errorf("the last lines are %q", lines[mostPerRemedy-1:])
	}
}

func TestWhatIsRememberedIsBounded(t *testing.T) {
	l, lines := linesAfter(t, func(l *log) {
		for i := range 2 * mostInAll {
			l.say(caller{}, refusal{fmt.Sprint("may not bind ", i), fmt.Sprint("allow ", i)})
		}
	})
	if len(l.said) > mostInAll+1 || len(l.perRemedy) > mostInAll || !strings.HasSuffix(lines[len(lines)-1], "no more will be") {
		t.Errorf("%d refusals and %d remedies are remembered, and the last line is %q", len(l.said), len(l.perRemedy), lines[len(lines)-1])
	}
}

func TestALookupThatHangsHoldsNoThread(t *testing.T) {
	hung := make(chan struct{})
	defer close(hung)
	_, lines := linesAfter(t, func(l *log) {
		r := &run{log: l, judges: make(chan struct{}, 1)}
		for range 3 {
			r.briefly(func() { <-hung })
		}
	})
	if len(lines) != 1 || !strings.Contains(lines[0], "a file system does not answer") {
		t.Errorf("got %q", lines)
	}
}

func TestWhatIsSentIsPlainData(t *testing.T) {
	for _, err := range []error{wire.Check[subject](), wire.Check[Link]()} {
		if err != nil {
			t.Error(err)
		}
	}
}
