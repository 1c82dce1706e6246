package launcher

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net/netip"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
	"github.com/stepdown-project/stepdown/systemd"
)

func isSocketFile(s config.Socket) bool { return strings.HasPrefix(s.Listen.Path, "/") }

func (p *Plan) planPorts() error {
	for i, s := range p.cfg.Sockets {
		if !isSocketFile(s) {
			p.planSocket(i, p.bindPort)
		}
	}
	return nil
}

func (p *Plan) planSocketFiles() error {
	for i, s := range p.cfg.Sockets {
		if !isSocketFile(s) {
			continue
		}
		err := p.inSocketFolder(s, func(dir *safepath.Node, name, address string) error {
			_, err := staleSocket(dir, name, address)
			return err
		})
		later := errors.Is(err, fs.ErrNotExist) && p.willCreate(path.Dir(s.Listen.Path))
		if err != nil && !later && (!p.assumedRoot || !errors.Is(err, fs.ErrPermission)) {
			return cannotListen(s, err)
		}
		p.planSocket(i, p.bindFile)
	}
	return nil
}

func (p *Plan) planSocket(i int, bind func(config.Socket) (int, error)) {
	s, place := p.cfg.Sockets[i], systemd.FirstSocket+len(p.fds.inherited)+i
	p.before(fmt.Sprintf("listen on %s, for descriptor %d (%s)", s.Listen, place, s.Name), func() error {
		fd, err := bind(s)
		if err == nil && s.Listen.Scheme != "udp" {
			err = unix.Listen(fd, math.MaxUint16) // the kernel cuts it to somaxconn
		}
		if err != nil {
			return cannotListen(s, err)
		}
		p.fds.files[place] = fd
		return nil
	})
}

func cannotListen(s config.Socket, err error) error {
	switch {
	case errors.Is(err, unix.EACCES) && !isSocketFile(s):
		err = fault.Hint(err, "a port below 1024 takes root with --cap-add NET_BIND_SERVICE")
	case errors.Is(err, unix.ENOENT):
		err = fault.Hint(err, "a [[directory]] table creates a folder and gives it to the user")
	}
	return fmt.Errorf("cannot listen on %s: %w", s.Listen, err)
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

// bindPort also takes an abstract Unix address, which like a port has no file.
func (p *Plan) bindPort(s config.Socket) (int, error) {
	a, kind := s.Listen, unix.SOCK_STREAM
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
	if slices.ContainsFunc(p.cfg.Sockets, func(o config.Socket) bool {
		return o.Listen.Scheme == a.Scheme && o.Listen.Port == a.Port && listenIP(o.Listen).Is4()
	}) {
		v6only.value = 1
	}
	fd, err := bound(family, kind, address, append(options, v6only)...)
	if err == unix.EAFNOSUPPORT && a.Host == "" {
		return bound(unix.AF_INET, kind, &unix.SockaddrInet4{Port: int(a.Port)}, options...)
	}
	return fd, err
}

type socketOption struct{ level, name, value int }

func bound(family, kind int, address unix.Sockaddr, options ...socketOption) (int, error) {
	fd, err := unix.Socket(family, kind|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	for _, o := range options {
		if err := unix.SetsockoptInt(fd, o.level, o.name, o.value); err != nil {
			return -1, err
		}
	}
	return fd, unix.Bind(fd, address)
}

func (p *Plan) bindFile(s config.Socket) (fd int, err error) {
	mode := config.Mode(0o660)
	if s.Mode != nil {
		mode = *s.Mode
	}
	err = p.inSocketFolder(s, func(dir *safepath.Node, name, address string) error {
		stale, err := staleSocket(dir, name, address)
		if stale {
			err = os.NewSyscallError("unlink", unix.Unlinkat(dir.FD, name, 0))
		}
		if err != nil {
			return err
		}
		// The file is born with its mode: chmod would follow a link swapped in.
		umask := unix.Umask(int(0o777 &^ mode))
		fd, err = bound(unix.AF_UNIX, unix.SOCK_STREAM, &unix.SockaddrUnix{Name: address})
		unix.Umask(umask)
		if err != nil {
			return err
		}
		return p.giveSocket(dir, name)
	})
	return fd, err
}

// inSocketFolder calls f with an address that is safe to bind. bind takes no
// descriptor, and follows links in all but the last name. So where others could
// swap a folder on the way, the address is that name, from inside the folder.
func (p *Plan) inSocketFolder(s config.Socket, f func(dir *safepath.Node, name, address string) error) error {
	folder, name := path.Split(s.Listen.Path)
	dir, err := p.paths.Resolve(folder, nil)
	if err != nil {
		return err
	}
	defer dir.Close()
	if dir.Settled() {
		return f(dir, name, s.Listen.Path)
	}
	back, err := unix.Open(".", unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("open .", err)
	}
	defer unix.Close(back) //nolint:errcheck // O_PATH
	if err := unix.Fchdir(dir.FD); err != nil {
		return os.NewSyscallError("fchdir", err)
	}
	err = f(dir, name, "./"+name)
	if lost := unix.Fchdir(back); lost != nil {
		return fmt.Errorf("cannot return to the working directory: %v", lost) //nolint:errorlint // no caller may pass over this
	}
	return err
}

// staleSocket reports whether a socket file is left over, and refuses to replace
// anything else.
func staleSocket(dir *safepath.Node, name, address string) (bool, error) {
	var st unix.Stat_t
	switch err := unix.Fstatat(dir.FD, name, &st, unix.AT_SYMLINK_NOFOLLOW); {
	case err == unix.ENOENT && name != "":
		return false, nil
	case err != nil:
		return false, err
	case st.Mode&unix.S_IFMT != unix.S_IFSOCK:
		return false, fault.Hint(errors.New("something that is not a socket is in the way"), "remove it, or choose another path")
	}
	// A datagram socket learns whether anyone is bound there, without becoming
	// their client.
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false, err
	}
	defer unix.Close(fd) //nolint:errcheck // nothing was sent
	switch err := unix.Connect(fd, &unix.SockaddrUnix{Name: address}); err {
	case unix.ECONNREFUSED:
		return true, nil
	case nil, unix.EPROTOTYPE:
		return false, fmt.Errorf("another process is listening there: %w", unix.EADDRINUSE)
	default:
		return false, err
	}
}

func (p *Plan) giveSocket(dir *safepath.Node, name string) error {
	fd, err := unix.Openat(dir.FD, name, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd) //nolint:errcheck // O_PATH
	var st unix.Stat_t
	switch err := unix.Fstat(fd, &st); {
	case err != nil:
		return err
	case st.Mode&unix.S_IFMT != unix.S_IFSOCK || st.Nlink != 1 || st.Uid != uint32(p.from.UID.FS):
		return errors.New("the socket file was replaced")
	case p.owns(&st) || p.powerless:
		return nil
	}
	return explainChown(p.give(fd))
}
