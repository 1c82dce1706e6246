package systemd

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestQueueKeepsReadyForAManagerThatDoesNotRead(t *testing.T) {
	const posts = 5 * fullAt
	fd := manager(t, testenv.Dir(t)+"/notify")
	q := NewQueue(NewNotifier(), func() {})
	for i := range posts {
		q.Post(fmt.Sprint("STATUS=", i))
		if i == 2*fullAt {
			q.Post("READY=1")
		}
	}
	q.Post("STOPPING=1")
	if !q.Busy() {
		t.Error("the queue is not busy")
	}

	if err := unix.SetNonblock(fd, false); err != nil {
		t.Fatal(err)
	}
	heard := map[string]bool{}
	for buf := make([]byte, 100); !heard["STOPPING=1"]; {
		n, err := unix.Read(fd, buf)
		if err != nil {
			t.Fatal(err)
		}
		heard[string(buf[:n])] = true
	}
	q.Flush(time.Now().Add(time.Minute))
	if !heard["READY=1"] || len(heard) > 2*fullAt {
		t.Errorf("of %d messages, READY=1 was one: %t", len(heard), heard["READY=1"])
	}
	if err, want := q.TakeError(), fmt.Sprint("lost: ", posts+2-len(heard)); !strings.HasSuffix(fmt.Sprint(err), want) {
		t.Errorf("the error is %v, want %s", err, want)
	}
}
