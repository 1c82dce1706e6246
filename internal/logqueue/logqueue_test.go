package logqueue

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// A stalled writer takes nothing until it is opened.
type stalled struct {
	open chan struct{}
	strings.Builder
}

func (s *stalled) Write(p []byte) (int, error) {
	<-s.open
	return s.Builder.Write(p)
}

func TestAStalledReaderCostsMessagesAndNoTime(t *testing.T) {
	const fit, extra = limit / 64, 7
	line := strings.Repeat("x", 63) + "\n"
	for _, last := range []string{"", "the reason for the exit\n"} {
		out := &stalled{open: make(chan struct{})}
		q := New(out, func(lost int) string { return fmt.Sprintln("lost", lost) })
		for range fit + extra {
			fmt.Fprint(q, line)
		}
		if last != "" {
			q.WriteLast([]byte(last))
		}
		if q.Flush(time.Now()) {
			t.Fatal("Flush says that a stalled reader has taken everything")
		}
		close(out.open)
		if !q.Flush(time.Now().Add(time.Minute)) {
			t.Fatal("the queue did not drain")
		}
		rest, ok := strings.CutPrefix(out.String(), strings.Repeat(line, fit))
		if want := fmt.Sprintln("lost", extra) + last; !ok || rest != want {
			t.Errorf("after the lines that fit (%v) came %.100q, want %q", ok, rest, want)
		}
	}
}
