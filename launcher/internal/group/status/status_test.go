package status

import (
	"encoding/json"
	"errors"
	"math"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
)

func anyone(unix.Ucred) error { return nil }

func listen(t *testing.T) (*Listener, string) {
	address := Address(t.TempDir())
	l, err := Listen(address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	return l, address
}

func TestTheLongestReportCrossesTheSocket(t *testing.T) {
	var want Report
	at := time.Date(2027, 1, 1, 0, 5, 0, 0, time.UTC)
	for range config.MaxMembers {
		want.Jobs = append(want.Jobs, Job{strings.Repeat("n", 64), math.MaxInt32, math.MaxInt32, new(255), &at, &at})
	}
	l, address := listen(t)
	go l.Serve(func() Report { return want })
	got, err := Ask(address, anyone)
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %d jobs: %v", len(got.Jobs), err)
	}
	if _, err := Listen(address); !errors.Is(err, unix.EADDRINUSE) {
		t.Errorf("a second Listen gave %v", err)
	}
}

func TestAskReadsNothingFromAServerThatIsNotBelieved(t *testing.T) {
	l, address := listen(t)
	go l.Serve(func() Report { return Report{} })
	stranger := errors.New("a stranger")
	_, err := Ask(address, func(server unix.Ucred) error {
		if int(server.Uid) != os.Geteuid() || int(server.Pid) != os.Getpid() {
			t.Errorf("the server is %+v", server)
		}
		return stranger
	})
	if !errors.Is(err, stranger) {
		t.Errorf("got %v", err)
	}
	if _, err := Ask(Address("/no/such/config"), anyone); !errors.Is(err, ErrNotRunning) {
		t.Errorf("with no server, got %v", err)
	}
}

func TestHealthy(t *testing.T) {
	for text, want := range map[string]bool{
		`{}`:                 true,
		`{"stopping": true}`: false,
		`{"services": [{"state": "running"}, {"state": "failed", "optional": true}], "jobs": [{"last_status": 1}]}`: true,
		`{"services": [{"state": "running"}, {"state": "unhealthy"}]}`:                                              false,
	} {
		var r Report
		if err := json.Unmarshal([]byte(text), &r); err != nil || r.Healthy() != want {
			t.Errorf("%s: healthy is %t: %v", text, r.Healthy(), err)
		}
	}
}

func TestTheTableHoldsNothingForATerminalToActOn(t *testing.T) {
	var table strings.Builder
	if err := (Report{Services: []Service{{Name: "a\x1b[2J", State: "b\n"}}}).WriteTable(&table); err != nil {
		t.Fatal(err)
	}
	if got := table.String(); strings.Contains(got, "\x1b") || strings.Count(got, "\n") != 2 {
		t.Errorf("the table is %q", got)
	}
}
