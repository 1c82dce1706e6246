package root

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
)

// A socket is what ports and socket files share.
type socket struct {
	config.Socket
	descriptor int // at which the service finds it
}

func (s *socket) String() string {
	return fmt.Sprintf("listen on %s, for descriptor %d (%s)", s.Listen, s.descriptor, s.Name)
}

func (s *socket) failed(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot listen on %s: %w", s.Listen, err)
}

// listen hands a bound socket to the service.
func (s *socket) listen(h *Host, fd int) error {
	h.Files[s.descriptor] = fd
	if s.Listen.Scheme == "udp" {
		return nil
	}
	return s.failed(os.NewSyscallError("listen", unix.Listen(fd, math.MaxUint16))) // the kernel cuts it to somaxconn
}

func isSocketFile(s config.Socket) bool { return strings.HasPrefix(s.Listen.Path, "/") }

// A port is the step that binds a port or an abstract Unix address. Neither has a
// file.
type port struct {
	socket
	all []config.Socket
}

// Ports returns a step for each [[socket]] that has no file. first is the
// descriptor of the config's first socket.
func Ports(cfg *config.Config, first int) (steps []Step) {
	for i, s := range cfg.Sockets {
		if !isSocketFile(s) {
			steps = append(steps, &port{socket{s, first + i}, cfg.Sockets})
		}
	}
	return steps
}

const lowPortHint = "a port below 1024 takes root with --cap-add NET_BIND_SERVICE"

// Check cannot tell whether the port is taken: that shows only by binding it.
func (p *port) Check(c *Checker) error {
	if p.Listen.Scheme == "unix" || p.Listen.Port == 0 || c.Creds.Effective.Has(model.CapNetBindService) {
		return nil
	}
	text, _ := os.ReadFile("/proc/sys/net/ipv4/ip_unprivileged_port_start") // without it, bind will tell
	if first, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil && int(p.Listen.Port) < first {
		return p.failed(fault.Hint(unix.EACCES, lowPortHint))
	}
	return nil
}

func (p *port) Do(h *Host) error {
	fd, err := p.bind()
	if err == unix.EACCES {
		return p.failed(fault.Hint(err, lowPortHint))
	}
	if err != nil {
		return p.failed(err)
	}
	return p.listen(h, fd)
}

func listenIP(a config.Address) netip.Addr {
	switch a.Host {
	case "":
		return netip.IPv6Unspecified()
	case "localhost":
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	return a.IP()
}

func (p *port) bind() (int, error) {
	a, kind := p.Listen, unix.SOCK_STREAM
	if a.Scheme == "unix" {
		return bound(unix.AF_UNIX, kind, &unix.SockaddrUnix{Name: a.Path})
	}
	if a.Scheme == "udp" {
		kind = unix.SOCK_DGRAM
	}
	var options []socketOption
	if kind == unix.SOCK_STREAM { // on UDP it would let another process share the port
		options = append(options, socketOption{unix.SOL_SOCKET, unix.SO_REUSEADDR, 1})
	}
	family, address := supervise.Sockaddr(listenIP(a), a.Port)
	if family == unix.AF_INET {
		return bound(family, kind, address, options...)
	}
	// [::] takes IPv4 too, whatever the sysctl says, unless that has its own socket.
	v6only := socketOption{unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0}
	if slices.ContainsFunc(p.all, func(o config.Socket) bool {
		return o.Listen.Scheme == a.Scheme && o.Listen.Port == a.Port && listenIP(o.Listen).Is4()
	}) {
		v6only.value = 1
	}
	fd, err := bound(family, kind, address, append(options, v6only)...)
	if errors.Is(err, unix.EAFNOSUPPORT) && a.Host == "" {
		return bound(unix.AF_INET, kind, &unix.SockaddrInet4{Port: int(a.Port)}, options...)
	}
	return fd, err
}

type socketOption struct{ level, name, value int }

func bound(family, kind int, address unix.Sockaddr, options ...socketOption) (int, error) {
	fd, err := unix.Socket(family, kind|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, os.NewSyscallError("socket", err)
	}
	for _, o := range options {
		if err == nil {
			err = os.NewSyscallError("setsockopt", unix.SetsockoptInt(fd, o.level, o.name, o.value))
		}
	}
	if err == nil {
		err = fault.Call("bind", unix.Bind(fd, address))
	}
	if err != nil {
		_ = unix.Close(fd) // never used
		return -1, err
	}
	return fd, nil
}
