package start

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/systemd"
)

// ClaimSockets returns the names of the sockets that systemd has passed. Unless
// this is a preview it keeps them from hooks, and holds the descriptor numbers
// that the config's own sockets will take. If the runtime's poller took one of
// those, it would crash when the socket was put in its place. So this comes before
// anything else can open a file.
func ClaimSockets(cfg *config.Config, opts Options, remarks *report.Remarks) (inherited []string, err error) {
	if opts.DropIn != "" {
		return nil, nil
	}
	inherited, err = systemd.Sockets()
	if err != nil {
		return nil, err
	}
	for i := range inherited {
		fd := systemd.FirstSocket + i
		if !service.Inheritable(fd) {
			return nil, fmt.Errorf("LISTEN_FDS counts descriptor %d, which was not passed", fd)
		}
		if opts.Preview {
			continue
		}
		if err := service.CloseOnExec(fd); err != nil {
			return nil, err
		}
	}
	for i := range cfg.Sockets {
		fd := systemd.FirstSocket + len(inherited) + i
		if service.Inheritable(fd) && !cfg.CloseFDs {
			remarks.Warn(fmt.Sprintf("the service will not inherit descriptor %d: a socket has to go there", fd))
		}
		if _, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err == unix.EBADF && !opts.Preview {
			if err := unix.Dup3(0, fd, unix.O_CLOEXEC); err != nil {
				return nil, fmt.Errorf("cannot reserve descriptor %d for a socket: dup3: %w", fd, err)
			}
		}
	}
	return inherited, nil
}
