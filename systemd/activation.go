package systemd

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
)

// FirstSocket is the descriptor at which passed sockets begin.
const FirstSocket = 3

// Sockets returns a name for each descriptor that was passed to this process.
// It leaves the descriptors and the environment as they are.
func Sockets() ([]string, error) {
	if os.Getenv("LISTEN_PID") != strconv.Itoa(os.Getpid()) || os.Getenv("LISTEN_FDS") == "" {
		return nil, nil
	}
	count, err := strconv.ParseUint(os.Getenv("LISTEN_FDS"), 10, 20)
	if err != nil {
		return nil, fmt.Errorf("LISTEN_FDS is %q, not a count of descriptors", os.Getenv("LISTEN_FDS"))
	}
	if text := os.Getenv("LISTEN_FDNAMES"); text != "" {
		if names := strings.Split(text, ":"); len(names) == int(count) {
			return names, nil
		}
	}
	return slices.Repeat([]string{"unknown"}, int(count)), nil
}

// Watchdog returns the time within which this process must send WATCHDOG=1, or
// zero if it need not.
func Watchdog() time.Duration {
	pid, set := os.LookupEnv("WATCHDOG_PID")
	if set && pid != strconv.Itoa(os.Getpid()) {
		return 0
	}
	usec, err := strconv.ParseUint(os.Getenv("WATCHDOG_USEC"), 10, 53) // so that nanoseconds fit
	if err != nil {
		return 0
	}
	return time.Duration(usec) * time.Microsecond
}

// Managed reports whether a service manager is watching this very process.
func Managed() bool {
	return os.Getenv("NOTIFY_SOCKET") != "" || os.Getenv("SYSTEMD_EXEC_PID") == strconv.Itoa(os.Getpid())
}
