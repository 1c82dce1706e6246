// Package signame converts between signals and the names that people write.
package signame

import (
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// The real-time range as glibc, systemd and Docker count it.
const (
	RTMin unix.Signal = 34
	Max   unix.Signal = 64
)

// Parse takes TERM, SIGTERM, term, 15, RTMIN+3 and RTMAX-1.
func Parse(name string) (unix.Signal, error) {
	bare := strings.TrimPrefix(strings.ToUpper(name), "SIG")
	for sig := unix.Signal(1); sig <= Max; sig++ {
		fromMax := (sig >= RTMin && bare == "RTMAX-"+strconv.Itoa(int(Max-sig))) || (sig == Max && bare == "RTMAX")
		if bare == Of(sig) || name == strconv.Itoa(int(sig)) || fromMax {
			return sig, nil
		}
	}
	return 0, fmt.Errorf("unknown signal %q", name)
}

// Of returns the signal's name without SIG.
func Of(sig unix.Signal) string {
	switch name := unix.SignalName(sig); {
	case name != "":
		return strings.TrimPrefix(name, "SIG")
	case sig == RTMin:
		return "RTMIN"
	case sig > RTMin:
		return "RTMIN+" + strconv.Itoa(int(sig-RTMin))
	}
	return strconv.Itoa(int(sig))
}
