package learn

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/watch"
)

const dnsPort = 53

// ports are those of one key.
type ports struct {
	seen   map[uint16]netip.Addr // each with its first address
	chosen bool                  // one of them is a port of its own that the kernel had chosen
}

func (p *ports) has(port uint16) bool { return p.seen[port].IsValid() }

// notePort takes an attempt on a port. bound has those of the same protocol.
func (n *needs) notePort(a watch.Attempt, bound *ports) {
	p, port := n.ports[a.Act], a.Address.Port()
	if p.has(port) {
		return
	}
	if bound.has(0) && n.ownPorts[port] && !bound.has(port) {
		p.chosen = true
		return
	}
	p.seen[port] = a.Address.Addr()
}

func (n *needs) bind(a watch.Attempt, errno unix.Errno) {
	switch a.Act {
	case watch.BindUnix:
		if errno == 0 {
			file := a.Resolve()
			n.arrange(file)
			n.ownSocket(file)
		}
	case watch.BindAbstract:
		if errno == 0 {
			n.ownSocket("@" + a.Path)
		}
	default:
		if errno == 0 || errno == unix.EADDRINUSE || errno == unix.EADDRNOTAVAIL {
			n.notePort(a, n.ports[a.Act])
		}
	}
}

// connect counts one whose peer was down: it may be up next time.
func (n *needs) connect(a watch.Attempt, errno unix.Errno) {
	switch {
	case a.Act == watch.ConnectAbstract:
		if errno == 0 && !n.ownSockets["@"+a.Path] {
			n.warn("the service reached the abstract socket @" + a.Path + ", which no sandbox allows; give that socket a path")
		}
	case a.Act == watch.ConnectUnix:
		if errno == unix.ENOENT || errno == unix.EACCES {
			return
		}
		if file := a.Resolve(); !n.ownSockets[file] {
			n.add(use{connects, file}, "")
		}
	case a.Address.Port() == 0:
	case a.Act == watch.ConnectTCP:
		n.notePort(a, n.ports[watch.BindTCP])
	default:
		n.notePort(a, n.ports[watch.BindUDP])
		if a.Address.Port() == dnsPort {
			n.note("It looked up names. A long answer comes by TCP, for which connect would need 53.")
		}
	}
}

// ownSocket notes one that the service reaches with no rule. An abstract name starts with @.
func (n *needs) ownSocket(name string) {
	const most = 4096 // a client may bind a new name for each request
	if len(n.ownSockets) < most {
		n.ownSockets[name] = true
	}
}
