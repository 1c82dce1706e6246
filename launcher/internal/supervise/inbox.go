package supervise

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// systemd's limit on a message, and the kernel's on its descriptors.
const maxMessage, maxFDs = 4096, 253

// An inbox is the service's notify socket. Anyone can send to it, as to
// systemd's: the kernel says who did.
type inbox struct {
	fd       int
	address  string
	buf, oob []byte
}

// offerNotifySocket gives the service an inbox in place of systemd's socket. Only
// a service whose READY=1 we await cannot do without one.
func (l *loop) offerNotifySocket() error {
	needed := l.machine.awaitsNotify()
	if l.Notifier == nil && !needed {
		return nil
	}
	switch err := l.newInbox(); {
	case err == nil:
		l.sources = append(l.sources, func() []watch {
			return []watch{{l.inbox.fd, unix.POLLIN, func(int16) { l.readInbox() }}}
		})
	case needed:
		return err
	default:
		l.Spec.Env = l.Spec.Env.Without("NOTIFY_SOCKET")
		l.log("warning: " + err.Error() + "; it runs without one")
	}
	return nil
}

func (l *loop) newInbox() error {
	runtimeDir, _, _ := strings.Cut(os.Getenv("RUNTIME_DIRECTORY"), ":")
	in, err := openInbox(append([]string{runtimeDir, "/tmp", "/dev/shm"}, l.NotifyFolders...), !l.machine.Sandboxed)
	if err == nil {
		l.inbox, l.Spec.Env = in, l.Spec.Env.With("NOTIFY_SOCKET", in.address)
	}
	return err
}

// renewInbox replaces a socket whose file is gone, as after a service that empties
// its directories.
func (l *loop) renewInbox() {
	old := l.inbox
	if old == nil || old.address[0] != '/' || unix.Lstat(old.address, new(unix.Stat_t)) == nil {
		return
	}
	if err := l.newInbox(); err != nil {
		l.log("warning: " + err.Error() + "; its earlier one has been removed")
	} else {
		_ = unix.Close(old.fd) // read only
	}
}

// openInbox prefers a name in one of the directories: some clients know no abstract
// names, and a sandbox shuts them out.
func openInbox(folders []string, abstractWillDo bool) (*inbox, error) {
	const cannot = "cannot make a notify socket for the service: "
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fault.Hint(fmt.Errorf(cannot+"socket: %w", err), "if the unit has RestrictAddressFamilies=, add AF_UNIX")
	}
	call, err := "setsockopt", unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PASSCRED, 1)
	name := "stepdown-notify-" + strconv.FormatUint(rand.Uint64(), 36)
	var address string
	if err == nil {
		call = "bind"
		if address, err = bindInFolder(fd, folders, name); err != nil && abstractWillDo {
			address = "@" + name
			err = unix.Bind(fd, &unix.SockaddrUnix{Name: address})
		}
	}
	if err != nil {
		_ = unix.Close(fd) // unused
		return nil, fault.Hint(fmt.Errorf(cannot+"%s: %w", call, err), "give the user a directory to write: RuntimeDirectory=, /tmp or a [[directory]]")
	}
	return &inbox{fd, address, make([]byte, maxMessage), make([]byte, unix.CmsgSpace(unix.SizeofUcred)+unix.CmsgSpace(4*maxFDs))}, nil
}

// bindInFolder takes the first directory that allows it. bind follows no link at the
// last name, and replaces nothing.
func bindInFolder(fd int, folders []string, name string) (path string, err error) {
	defer unix.Umask(unix.Umask(0o111)) // a worker may have become another user
	err = unix.ENOENT
	for _, folder := range folders {
		if strings.HasPrefix(folder, "/") {
			path = folder + "/." + name
			if err = unix.Bind(fd, &unix.SockaddrUnix{Name: path}); err == nil {
				break
			}
		}
	}
	return path, err
}

// remove takes the socket's file away. A nil inbox has none.
func (in *inbox) remove() {
	if in != nil && in.address[0] == '/' {
		_ = unix.Unlink(in.address) // the service may have tidied up
	}
}

// readInbox passes on the waiting messages of the service's processes. Their
// descriptors are closed afterwards, which is the answer to BARRIER=1.
func (l *loop) readInbox() {
	in := l.inbox
	if in == nil {
		return
	}
	for range 1024 { // a flood must not keep the loop from its signals
		n, oobn, flags, _, err := unix.Recvmsg(in.fd, in.buf, in.oob, unix.MSG_CMSG_CLOEXEC)
		if err != nil {
			return
		}
		pid, fds := parseControl(in.oob[:oobn])
		if flags&(unix.MSG_TRUNC|unix.MSG_CTRUNC) == 0 && l.inTree(pid) {
			l.machine.heard(strings.TrimRight(string(in.buf[:n]), "\x00"), fds)
		}
		for _, fd := range fds {
			_ = unix.Close(fd) // never ours to write
		}
	}
}

func parseControl(oob []byte) (pid int, fds []int) {
	messages, _ := unix.ParseSocketControlMessage(oob) // on an error pid stays 0, which is nobody
	for _, message := range messages {
		if rights, err := unix.ParseUnixRights(&message); err == nil {
			fds = append(fds, rights...)
		} else if sender, err := unix.ParseUnixCredentials(&message); err == nil {
			pid = int(sender.Pid)
		}
	}
	return pid, fds
}
