package watch

import (
	"encoding/binary"
	"net/netip"
	"strings"

	"golang.org/x/sys/unix"
)

// socketcalls has the calls of interest that 32-bit x86 and s390x can make by way of
// socketcall, with the number of their arguments.
var socketcalls = map[uint64]struct {
	name      string
	arguments int
}{
	1: {"socket", 3}, 2: {"bind", 3}, 3: {"connect", 3}, 6: {"getsockname", 3},
	11: {"sendto", 6}, 14: {"setsockopt", 5}, 16: {"sendmsg", 3}, 20: {"sendmmsg", 4},
}

func (c *Call) unwrapSocketcall() {
	inner, known := socketcalls[c.Args[0]]
	if !known {
		return
	}
	args, err := c.Thread.words(c.Args[1], inner.arguments, c.wordSize())
	if err == nil {
		c.Name, c.Args = inner.name, [6]uint64{}
		copy(c.Args[:], args)
	}
}

// message decodes the address at the start of a struct msghdr.
func (c *Call) message(flags uint64) ([]Attempt, error) {
	name, err := c.Thread.words(c.Args[1], 1, c.wordSize())
	if err != nil {
		return nil, err
	}
	size, err := c.Thread.words(c.Args[1]+uint64(c.wordSize()), 1, 4)
	if err != nil {
		return nil, err
	}
	return c.socket(name[0], size[0], flags)
}

// socket decodes a bind, a connect, or a send with these flags.
func (c *Call) socket(address, size, flags uint64) ([]Attempt, error) {
	if address == 0 {
		return nil, nil
	}
	data, err := c.Thread.read(address, int(min(uint32(size), unix.SizeofSockaddrAny)))
	if err != nil {
		return nil, err
	}
	name, endpoint := parseAddress(data)
	act := func(bind, connect Act) Act {
		if c.Name == "bind" {
			return bind
		}
		return connect
	}
	switch {
	case strings.HasPrefix(name, "\x00"):
		return []Attempt{{Act: act(BindAbstract, ConnectAbstract), Path: name[1:]}}, nil
	case name != "":
		return alone(c.named(act(BindUnix, ConnectUnix), "cwd", name))
	case !endpoint.IsValid():
		return nil, nil
	}

	protocol, err := c.Thread.protocol(c.Args[0])
	// A send on a stream connects only with Fast Open.
	usesAddress := !strings.HasPrefix(c.Name, "send") || flags&unix.MSG_FASTOPEN != 0
	switch strings.TrimSuffix(protocol, "v6") {
	case "TCP", "MPTCP": // Go listens with MPTCP, and falls back to TCP under a port rule
		if usesAddress {
			return []Attempt{{Act: act(BindTCP, ConnectTCP), Address: endpoint}}, nil
		}
	case "UDP":
		return []Attempt{{Act: act(BindUDP, ConnectUDP), Address: endpoint}}, nil
	}
	return nil, err
}

// OwnPort returns the port that getsockname has reported, or 0.
func (c *Call) OwnPort() uint16 {
	if c.Name != "getsockname" || c.Errno != 0 {
		return 0
	}
	data, _ := c.Thread.read(c.Args[1], 4) // what cannot be read has no family
	return portOf(data)
}

func familyOf(sockaddr []byte) uint16 {
	if len(sockaddr) < 3 {
		return unix.AF_UNSPEC
	}
	return binary.NativeEndian.Uint16(sockaddr)
}

func portOf(sockaddr []byte) uint16 {
	family := familyOf(sockaddr)
	if len(sockaddr) < 4 || (family != unix.AF_INET && family != unix.AF_INET6) {
		return 0
	}
	return binary.BigEndian.Uint16(sockaddr[2:])
}

// parseAddress reads a struct sockaddr. An abstract socket's name starts with a NUL.
func parseAddress(sockaddr []byte) (name string, endpoint netip.AddrPort) {
	switch family := familyOf(sockaddr); {
	case family == unix.AF_UNIX && sockaddr[2] == 0:
		return string(sockaddr[2:]), endpoint
	case family == unix.AF_UNIX:
		return unix.ByteSliceToString(sockaddr[2:]), endpoint
	case family == unix.AF_INET && len(sockaddr) >= 8:
		return "", netip.AddrPortFrom(netip.AddrFrom4([4]byte(sockaddr[4:8])), portOf(sockaddr))
	case family == unix.AF_INET6 && len(sockaddr) >= 24:
		return "", netip.AddrPortFrom(netip.AddrFrom16([16]byte(sockaddr[8:24])), portOf(sockaddr))
	}
	return "", endpoint
}
