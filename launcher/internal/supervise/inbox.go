package supervise

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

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
	file     fileID // that bind has made, if any
	places   inboxPlaces
	buf, oob []byte
}

// A fileID is zero for no file. A bound socket keeps its inode's number from reuse.
type fileID struct{ device, inode uint64 }

func fileAt(address string) fileID {
	var st unix.Stat_t
	if address[0] != '/' || unix.Lstat(address, &st) != nil {
		return fileID{}
	}
	return fileID{uint64(st.Dev), st.Ino} //nolint:unconvert // its type varies
}

// inboxPlaces say where an inbox may be. A name in one of the directories comes
// first: some clients know no abstract names, and a sandbox shuts them out.
type inboxPlaces struct {
	directories []string
	abstract    bool
}

// offerNotifySocket gives the service an inbox in place of systemd's socket. Only
// a service whose READY=1 we await cannot do without one.
func (l *loop) offerNotifySocket() error {
	needed := l.machine.awaitsNotify()
	if !l.hasManager() && !needed {
		return nil
	}
	directories := slices.Concat([]string{l.machine.RuntimeDirectory, "/tmp", "/dev/shm"}, l.NotifyDirectories)
	in, err := inboxPlaces{directories, !l.machine.Sandboxed}.open()
	switch {
	case err == nil:
		l.setInbox(in)
	case needed:
		return err
	default:
		l.Spec.Env = l.Spec.Env.Without("NOTIFY_SOCKET")
		l.warn(err.Error() + "; it runs without one")
	}
	return nil
}

func (l *loop) setInbox(in *inbox) {
	l.inbox = in
	l.Spec.Env = l.Spec.Env.With("NOTIFY_SOCKET", in.address)
}

// hasFile is false for a nil inbox too.
func (in *inbox) hasFile() bool { return in != nil && in.address[0] == '/' }

// renewed returns a new inbox if this one's name no longer leads to it, and otherwise
// nil. The service may have emptied its directories, or have put another socket there
// for the next run's sandbox to allow.
func (in *inbox) renewed() (*inbox, error) {
	if !in.hasFile() || fileAt(in.address) == in.file {
		return nil, nil
	}
	return in.places.open()
}

// replaceInbox takes the results of renewed.
func (l *loop) replaceInbox(renewed *inbox, err error) {
	l.inboxIsLost = err != nil
	if err != nil {
		l.warn(err.Error() + "; its earlier one has been removed")
	} else if renewed != nil {
		_ = unix.Close(l.inbox.fd) // read only
		l.setInbox(renewed)
	}
}

func (p inboxPlaces) open() (*inbox, error) {
	const cannot = "cannot make a notify socket for the service: %w"
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fault.Hint(fmt.Errorf(cannot, os.NewSyscallError("socket", err)), "if the unit has RestrictAddressFamilies=, add AF_UNIX")
	}
	var address string
	err = os.NewSyscallError("setsockopt", unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PASSCRED, 1))
	if err == nil {
		address, err = p.bind(fd)
	}
	if err != nil {
		_ = unix.Close(fd) // unused
		return nil, fault.Hint(fmt.Errorf(cannot, err), "give the user a directory to write: RuntimeDirectory=, /tmp or a [[directory]]")
	}
	controlSize := unix.CmsgSpace(unix.SizeofUcred) + unix.CmsgSpace(4*maxFDs)
	return &inbox{fd: fd, address: address, file: fileAt(address), places: p, buf: make([]byte, maxMessage), oob: make([]byte, controlSize)}, nil
}

// bind takes the first place that allows it. The kernel follows no symlink at the
// last name, and replaces nothing.
func (p inboxPlaces) bind(fd int) (address string, err error) {
	name := "stepdown-notify-" + strconv.FormatUint(rand.Uint64(), 36)
	var addresses []string
	for _, dir := range p.directories {
		if strings.HasPrefix(dir, "/") {
			addresses = append(addresses, dir+"/."+name)
		}
	}
	if p.abstract {
		addresses = append(addresses, "@"+name)
	}
	umask := unix.Umask(0o111) // a worker may have become another user
	defer unix.Umask(umask)
	err = unix.ENOENT
	for _, address := range addresses {
		err = unix.Bind(fd, &unix.SockaddrUnix{Name: address})
		if err == nil {
			return address, nil
		}
	}
	return "", os.NewSyscallError("bind", err)
}

func (l *loop) removeInbox(deadline time.Time) {
	if in := l.inbox; in.hasFile() {
		l.paths.finish(func() { _ = unix.Unlink(in.address) }, deadline) // the service may have tidied up
	}
}

// watchInbox makes the service wait while systemd does not read, as it would without us.
func (l *loop) watchInbox() []watch {
	if l.inbox == nil || l.outbox.Busy() {
		return nil
	}
	return []watch{{l.inbox.fd, unix.POLLIN, func(int16) { l.readMessages(l.outbox.Busy) }}}
}

// readInbox reads all that waits, for a sender that is about to be reaped.
func (l *loop) readInbox() {
	l.checkSpawn()
	if l.inbox != nil {
		l.readMessages(l.outbox.Full)
	}
}

// readMessages passes on the waiting messages of the service's processes.
func (l *loop) readMessages(enough func() bool) {
	const batch = 1024 // a flood must not keep the loop from its signals
	in := l.inbox
	for i := 0; i < batch && !enough(); i++ {
		n, oobn, flags, _, err := unix.Recvmsg(in.fd, in.buf, in.oob, unix.MSG_CMSG_CLOEXEC)
		if err != nil {
			return
		}
		l.checkSpawn()
		pid, fds := parseControl(in.oob[:oobn])
		if flags&(unix.MSG_TRUNC|unix.MSG_CTRUNC) == 0 && l.inTree(pid) {
			l.machine.heard(strings.TrimRight(string(in.buf[:n]), "\x00"), fds)
		}
		l.outbox.CloseAfter(fds)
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
