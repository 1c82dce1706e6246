package config

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

var resources = [...]string{
	unix.RLIMIT_AS: "as", unix.RLIMIT_CORE: "core", unix.RLIMIT_CPU: "cpu", unix.RLIMIT_DATA: "data",
	unix.RLIMIT_FSIZE: "fsize", unix.RLIMIT_LOCKS: "locks", unix.RLIMIT_MEMLOCK: "memlock",
	unix.RLIMIT_MSGQUEUE: "msgqueue", unix.RLIMIT_NICE: "nice", unix.RLIMIT_NOFILE: "nofile",
	unix.RLIMIT_NPROC: "nproc", unix.RLIMIT_RSS: "rss", unix.RLIMIT_RTPRIO: "rtprio",
	unix.RLIMIT_RTTIME: "rttime", unix.RLIMIT_SIGPENDING: "sigpending", unix.RLIMIT_STACK: "stack",
}

func readLimits(t *table) []Limit {
	var limits []Limit
	for resource, name := range resources {
		t.with(name, func(v value) {
			text := v.wordOrNumber()
			soft, hard, both := strings.Cut(text, ":")
			if !both {
				hard = soft
			}
			l := Limit{name, resource, v.amount(soft), v.amount(hard)}
			if l.Soft > l.Hard {
				v.fail(fmt.Sprintf("%q puts the soft limit above the hard one", text), `the order is "soft:hard"`)
			}
			limits = append(limits, l)
		})
	}
	return limits
}

func (v value) amount(s string) uint64 {
	if s == "unlimited" || s == "infinity" {
		return math.MaxUint64
	}
	n, err := strconv.ParseUint(s, 10, 64)
	if err != nil {
		v.fail(fmt.Sprintf("%q is not a limit", s), `write a number, "unlimited" or "soft:hard"`)
	}
	return n
}
