package model

import (
	"errors"
	"math/bits"
	"strconv"
	"strings"
)

// Cap is a Linux capability.
type Cap uint8

// ParseCap reads a capability's name, in any case, with or without "CAP_".
func ParseCap(name string) (Cap, error) {
	bare := strings.TrimPrefix(strings.ToLower(name), "cap_")
	for c := range capCount {
		// Comparing the upper case too keeps out U+212A, whose lower case is "k".
		if capNames[c] == bare && strings.HasSuffix(strings.ToUpper(name), strings.ToUpper(bare)) {
			return c, nil
		}
	}
	return 0, errors.New("unknown capability " + strconv.Quote(name))
}

// String returns a name such as "net_bind_service", or the number of a
// capability that is newer than this package.
func (c Cap) String() string {
	if c >= capCount {
		return strconv.Itoa(int(c))
	}
	return capNames[c]
}

// CapSet is a set of capabilities, with the kernel's bit layout.
type CapSet uint64

// AllCaps holds every capability that this package knows.
const AllCaps CapSet = 1<<capCount - 1

// Caps returns the set of its arguments.
func Caps(caps ...Cap) CapSet {
	var set CapSet
	for _, c := range caps {
		set |= 1 << c
	}
	return set
}

// Has reports whether c is in the set.
func (s CapSet) Has(c Cap) bool { return s&(1<<c) != 0 }

func (s CapSet) within(t CapSet) bool { return s&^t == 0 }

// List returns the members in the kernel's order.
func (s CapSet) List() []Cap {
	list := make([]Cap, 0, bits.OnesCount64(uint64(s)))
	for ; s != 0; s &= s - 1 {
		list = append(list, Cap(bits.TrailingZeros64(uint64(s))))
	}
	return list
}

// String returns "none", "all", names such as "chown,kill", or, for a set that
// is nearly full, the likes of "all but sys_resource".
func (s CapSet) String() string {
	missing := AllCaps &^ s
	switch {
	case s == 0:
		return "none"
	case s == AllCaps:
		return "all"
	case s.within(AllCaps) && bits.OnesCount64(uint64(missing)) < int(capCount)/2:
		return "all but " + missing.join(",")
	}
	return s.join(",")
}

func (s CapSet) join(separator string) string {
	var names []string
	for _, c := range s.List() {
		names = append(names, c.String())
	}
	return strings.Join(names, separator)
}

// Dangerous returns the members that are a known way to root on an ordinary
// system. The others are not harmless, only less direct.
func (s CapSet) Dangerous() CapSet {
	return s & Caps(
		CapSetUID,                           // is asked for uid 0, and gives it
		CapSetGID,                           // joins groups such as disk, shadow and docker
		CapChown, CapDACOverride, CapFowner, // rewrite /etc/passwd
		CapDACReadSearch,                      // reads root's keys, and opens files by handle
		CapSetFCap,                            // gives any capability to a program
		CapMknod,                              // makes a node for the root disk
		CapSysAdmin,                           // mounts over any file
		CapSysPtrace,                          // takes over a root process
		CapSysModule, CapSysRawIO, CapSysBoot, // replace or write to the kernel
	)
}
