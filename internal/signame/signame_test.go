package signame

import (
	"strconv"
	"testing"

	"golang.org/x/sys/unix"
)

func TestParse(t *testing.T) {
	for name, want := range map[string]unix.Signal{
		"TERM": unix.SIGTERM, "SIGTERM": unix.SIGTERM, "term": unix.SIGTERM, "SigHup": unix.SIGHUP, "15": 15,
		"RTMIN": 34, "SIGRTMIN+3": 37, "RTMIN+30": 64, "RTMAX": 64, "SIGRTMAX-1": 63, "RTMAX-30": 34,
	} {
		if got, err := Parse(name); got != want || err != nil {
			t.Errorf("%s: got %d, %v; want %d", name, got, err, want)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for _, name := range []string{"", "SIG", "0", "-15", "65", "SIG15", " TERM", "SIGSIGTERM", "RTMIN+31", "RTMIN-1", "RTMAX-31"} {
		if got, err := Parse(name); err == nil || err.Error() != "unknown signal "+strconv.Quote(name) {
			t.Errorf("%q: got %d, %v", name, got, err)
		}
	}
}

func TestOf(t *testing.T) {
	for sig, want := range map[unix.Signal]string{unix.SIGTERM: "TERM", 32: "32", 34: "RTMIN", 37: "RTMIN+3"} {
		if got := Of(sig); got != want {
			t.Errorf("%d: got %q, want %q", sig, got, want)
		}
	}
	for sig := unix.Signal(1); sig <= Max; sig++ {
		if got, err := Parse(Of(sig)); got != sig || err != nil {
			t.Errorf("%d is called %q, which reads as %d, %v", sig, Of(sig), got, err)
		}
	}
}
