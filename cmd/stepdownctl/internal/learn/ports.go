package learn

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/watch"
)

// A portKind is a key that lists ports.
type portKind struct {
	name     string
	act      watch.Act
	listed   func(*config.Sandbox) *[]uint16
	verb     string
	protocol string
}

var portKinds = []portKind{
	{"bind", watch.BindTCP, func(s *config.Sandbox) *[]uint16 { return s.Bind }, "binds", "TCP"},
	{"connect", watch.ConnectTCP, func(s *config.Sandbox) *[]uint16 { return s.Connect }, "connects to", "TCP"},
	{"bind_udp", watch.BindUDP, func(s *config.Sandbox) *[]uint16 { return s.BindUDP }, "binds", "UDP"},
	{"connect_udp", watch.ConnectUDP, func(s *config.Sandbox) *[]uint16 { return s.ConnectUDP }, "sends to", "UDP"},
}

// whyAnyPort says why no list of ports would hold next time, or returns "".
func (d *decision) whyAnyPort(kind portKind) string {
	const many = 16
	p, boundUDP := d.ports[kind.act], d.ports[watch.BindUDP]
	servesUDP := len(boundUDP.seen) > 1 || (len(boundUDP.seen) == 1 && !boundUDP.has(0))
	switch {
	case kind.act == watch.ConnectUDP && servesUDP:
		return "it serves UDP, and a reply goes to a port of the client's choice"
	case len(p.seen) > many && kind.act != watch.BindTCP:
		return fmt.Sprintf("it %s %d different ports", kind.verb, len(p.seen))
	case p.chosen:
		return "it " + kind.verb + " a port of its own that the kernel had chosen"
	}
	return ""
}

// portKey writes a rule even for no port, since a missing key allows all.
func (d *decision) portKey(kind portKind) key {
	const withTCP = 4
	k := key{name: kind.name, always: true}
	old, p, unfit := kind.listed(d.cfg.Sandbox), d.ports[kind.act], d.whyAnyPort(kind)
	switch {
	case old != nil:
		k.items = d.kept(k.name, func(one *config.Sandbox) []bool { return usesOf(kind.listed(one), p.has) })
		if unfit != "" {
			d.warn(k.name + " may not be enough next time: " + unfit)
		}
	case unfit != "":
		d.note("There is no rule for " + k.name + ": " + unfit + ".")
		return key{}
	case d.socketcall:
		k.disabled = true
		d.note(`The ports are commented out: on this architecture a rule for them may need allow_syscalls = ["socketcall"].`)
	case kind.protocol == "TCP" && d.landlock < withTCP && !d.cfg.Sandbox.IsBestEffort("tcp"):
		k.disabled = true
		d.note("The TCP ports are commented out: a rule for them takes Linux 6.7.")
	case d.old != nil:
		k.why = "a tighter limit: the config allows any port"
	}
	if old == nil && kind.protocol == "UDP" && !k.disabled {
		d.needsNewKernel("udp")
	}

	for _, port := range slices.Sorted(maps.Keys(p.seen)) {
		if old != nil && slices.Contains(*old, port) {
			continue
		}
		why := kind.verb + " " + netip.AddrPortFrom(p.seen[port], port).String()
		if port == 0 {
			why = "binds a port of the kernel's choice"
		}
		if old != nil {
			why = d.added(why)
		}
		k.items = append(k.items, item{value: strconv.Itoa(int(port)), why: why})
	}
	if len(k.items) == 0 && k.why == "" {
		k.why = kind.verb + " no " + kind.protocol + " port"
	}
	return k
}
