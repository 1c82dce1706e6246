package systemd

import (
	"os"
	"strconv"
	"strings"
	"testing"
	"time"
)

var own, other = strconv.Itoa(os.Getpid()), strconv.Itoa(os.Getpid() + 1)

func TestSockets(t *testing.T) {
	for _, c := range []struct{ pid, count, names, want string }{
		{own, "2", "a:b", "a b"},
		{own, "2", "", "unknown unknown"},
		{own, "2", "a", "unknown unknown"},
		{own, "0", "", ""},
		{own, "", "", ""},
		{other, "2", "a:b", ""},
		{"", "2", "a:b", ""},
		{own, "-1", "", "error"},
		{own, "99999999999", "", "error"},
	} {
		t.Setenv("LISTEN_PID", c.pid)
		t.Setenv("LISTEN_FDS", c.count)
		t.Setenv("LISTEN_FDNAMES", c.names)
		names, err := Sockets()
		if err != nil {
			names = []string{"error"}
		}
		if got := strings.Join(names, " "); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestWatchdog(t *testing.T) {
	for _, c := range []struct {
		pid, usec string
		want      time.Duration
	}{
		{own, "3000000", 3 * time.Second}, {"", "3000000", 3 * time.Second},
		{other, "3000000", 0}, {own, "", 0}, {own, "18446744073709551615", 0},
	} {
		t.Setenv("WATCHDOG_USEC", c.usec)
		t.Setenv("WATCHDOG_PID", c.pid)
		if c.pid == "" {
			_ = os.Unsetenv("WATCHDOG_PID")
		}
		if got := Watchdog(); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestManaged(t *testing.T) {
	for env, want := range map[[2]string]bool{{"", ""}: false, {"", other}: false, {"", own}: true, {"@a", ""}: true} {
		t.Setenv("NOTIFY_SOCKET", env[0])
		t.Setenv("SYSTEMD_EXEC_PID", env[1])
		if Managed() != want {
			t.Errorf("%q: want %t", env, want)
		}
	}
}
