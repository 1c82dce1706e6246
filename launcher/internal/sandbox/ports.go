package sandbox

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
)

// A PortKey is a key of [sandbox] that lists ports.
type PortKey string

// The keys that list ports.
const (
	Bind       PortKey = "bind"
	Connect    PortKey = "connect"
	BindUDP    PortKey = "bind_udp"
	ConnectUDP PortKey = "connect_udp"
)

// A PortRule allows some ports, and refuses all others.
type PortRule struct {
	Key  PortKey
	Open []uint16
}

// A portKind is all that differs from one PortKey to another.
type portKind struct {
	key     PortKey
	listed  func(*config.Sandbox) *[]uint16
	right   uint64
	feature feature
	// The proof makes this call on a socket of this type.
	socketType int
	call       func(int, unix.Sockaddr) error
}

var portKinds = []portKind{
	{Bind, func(s *config.Sandbox) *[]uint16 { return s.Bind }, unix.LANDLOCK_ACCESS_NET_BIND_TCP, tcpRules, unix.SOCK_STREAM, unix.Bind},
	{Connect, func(s *config.Sandbox) *[]uint16 { return s.Connect }, unix.LANDLOCK_ACCESS_NET_CONNECT_TCP, tcpRules, unix.SOCK_STREAM, unix.Connect},
	{BindUDP, func(s *config.Sandbox) *[]uint16 { return s.BindUDP }, unix.LANDLOCK_ACCESS_NET_BIND_UDP, udpRules, unix.SOCK_DGRAM, unix.Bind},
	{ConnectUDP, func(s *config.Sandbox) *[]uint16 { return s.ConnectUDP }, unix.LANDLOCK_ACCESS_NET_CONNECT_SEND_UDP, udpRules, unix.SOCK_DGRAM, unix.Connect},
}

// limitedKinds returns the kinds that have a rule.
func (c Coverage) limitedKinds() []portKind {
	return slices.DeleteFunc(slices.Clone(portKinds), func(k portKind) bool { return !c.Limits(k.key) })
}

// rule returns the rule for a table that lists this kind.
func (k portKind) rule(table *config.Sandbox) PortRule {
	open := slices.Clone(*k.listed(table))
	// The first send from a socket binds it to port 0, so without that no datagram
	// could leave, and DNS would fail.
	maySend := table.ConnectUDP == nil || len(*table.ConnectUDP) > 0
	if k.key == BindUDP && maySend && !slices.Contains(open, 0) {
		open = append(open, 0)
	}
	return PortRule{k.key, open}
}
