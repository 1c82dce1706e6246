package group

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/wire"
)

func TestAllThatCrossesAProcessIsPlainData(t *testing.T) {
	for _, err := range []error{wire.Check[Group](), wire.Check[memberRequest](), wire.Check[message]()} {
		if err != nil {
			t.Error(err)
		}
	}
}

func TestAMessageCarriesDescriptorsAndTheLongestText(t *testing.T) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	up := uplink{socket: pair[1]}
	up.notify("FDSTORE=1", 0, 1)
	up.log(report.Warning, strings.Repeat("\x00", 2*maxText))
	closeAll(pair[1])

	var got []message
	var descriptors []int
	receiveMessages(os.NewFile(uintptr(pair[0]), "socket"), func(m message, fds []int) {
		got, descriptors = append(got, m), append(descriptors, fds...)
	})
	defer closeAll(descriptors...)
	if len(got) != 2 || *got[0].Notify != "FDSTORE=1" || len(got[1].Log.Text) != maxText || len(descriptors) != 2 {
		t.Errorf("got %d messages with %d descriptors", len(got), len(descriptors))
	}
}

func TestLongestStop(t *testing.T) {
	service := func(name string, timeout time.Duration, after ...string) Member {
		m := Member{Name: name, After: after}
		m.Policy.StopTimeout = timeout
		return m
	}
	job := func(name string, timeout time.Duration, after ...string) Member {
		m := service(name, timeout, after...)
		m.Job = &Job{}
		return m
	}
	const s = time.Second
	for want, members := range map[string][]Member{
		"{[] 0s}":                 nil,
		"{[b] 5s}":                {service("a", 3*s), service("b", 5*s)},
		"{[c a] 7s}":              {service("a", 3*s), service("b", 5*s), service("c", 4*s, "a")},
		"{[migrate main db] 13s}": {service("main", 2*s, "migrate"), job("migrate", 8*s, "db"), service("db", 3*s), job("other", s)},
		fmt.Sprint(Chain{[]string{"b", "a"}, config.Never}): {service("a", s), service("b", config.Never, "a"), service("c", time.Hour)},
	} {
		if got := fmt.Sprint((&Group{Members: members}).LongestStop()); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
