package supervise

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// A Probe is a command, or an address with its host resolved.
type Probe struct {
	config.Probe
	IPs []string // text, since a Policy is plain data
}

// NewProbe resolves a probe's host. It returns nil for "notify" and "exec".
func NewProbe(p config.Probe) (*Probe, error) {
	if !p.Active() {
		return nil, nil
	}
	probe := &Probe{Probe: p}
	switch a := p.Address; {
	case a.Port == 0:
	case a.IP().IsValid():
		probe.IPs = []string{a.IP().String()}
	case a.Host == "" || a.Host == "localhost":
		probe.IPs = []string{"127.0.0.1", "::1"}
	default:
		hosts, _ := os.ReadFile("/etc/hosts") // if it is missing, so is the host
		probe.IPs = lookupHost(string(hosts), a.Host)
		if probe.IPs == nil {
			return nil, fault.Hint(fmt.Errorf("%s: %q is not in /etc/hosts", probe, a.Host),
				"a probe asks no name server: give an IP address, or localhost")
		}
	}
	return probe, nil
}

func lookupHost(hosts, name string) (ips []string) {
	for line := range strings.Lines(hosts) {
		line, _, _ = strings.Cut(line, "#")
		words := strings.Fields(line)
		if len(words) > 1 && slices.ContainsFunc(words[1:], func(w string) bool { return strings.EqualFold(w, name) }) {
			if ip, err := netip.ParseAddr(words[0]); err == nil {
				ips = append(ips, ip.Unmap().String())
			}
		}
	}
	return ips
}

// String leaves out arguments, queries and fragments, which may hold a password.
func (p *Probe) String() string {
	if p.Command != nil {
		return fmt.Sprintf("the probe %q", p.Command[0])
	}
	address, _, _ := strings.Cut(p.Address.String(), "?")
	address, _, _ = strings.Cut(address, "#")
	return "the probe " + address
}

// try runs a probe that is not a command.
func (p *Probe) try(deadline time.Time) error {
	switch p.Address.Scheme {
	case "file":
		return os.NewSyscallError("stat", unix.Stat(p.Address.Path, new(unix.Stat_t)))
	case "unix":
		return p.ask(unix.AF_UNIX, &unix.SockaddrUnix{Name: p.Address.Path}, deadline)
	}
	var first error
	for _, text := range p.IPs {
		ip, err := netip.ParseAddr(text)
		if err != nil {
			return err
		}
		family, address := Sockaddr(ip, p.Address.Port)
		err = p.ask(family, address, deadline)
		if err == nil {
			return nil
		}
		first = cmp.Or(first, err)
	}
	return first
}

// Sockaddr returns an IP address and port as the kernel takes them.
func Sockaddr(ip netip.Addr, port uint16) (family int, address unix.Sockaddr) {
	if ip.Is4() {
		return unix.AF_INET, &unix.SockaddrInet4{Addr: ip.As4(), Port: int(port)}
	}
	return unix.AF_INET6, &unix.SockaddrInet6{Addr: ip.As16(), Port: int(port)}
}

func (p *Probe) ask(family int, address unix.Sockaddr, deadline time.Time) error {
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return os.NewSyscallError("socket", err)
	}
	defer unix.Close(fd) //nolint:errcheck // the answer is in
	err = connect(fd, address, deadline)
	if err != nil || p.Address.Scheme != "http" {
		return os.NewSyscallError("connect", err)
	}
	return p.get(fd, deadline)
}

func connect(fd int, address unix.Sockaddr, deadline time.Time) error {
	err := unix.Connect(fd, address)
	if err == unix.EINPROGRESS {
		err = await(fd, unix.POLLOUT, deadline)
		if err == nil {
			err = unix.Connect(fd, address) // again, for the outcome
		}
	}
	if err != nil {
		return err
	}
	// If nobody listens and the kernel picks that very port for us, TCP connects
	// the socket to itself.
	own, _ := unix.Getsockname(fd) // an error leaves nil, which is no address
	peer, _ := unix.Getpeername(fd)
	if from := addrPort(own); from.IsValid() && from == addrPort(peer) {
		return unix.ECONNREFUSED
	}
	return nil
}

func addrPort(address unix.Sockaddr) netip.AddrPort {
	switch a := address.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(a.Addr), uint16(a.Port))
	}
	return netip.AddrPort{}
}
