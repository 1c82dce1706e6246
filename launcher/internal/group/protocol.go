package group

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/group/order"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
	"github.com/stepdown-project/stepdown/launcher/internal/wire"
)

// A member's process has two lines to the group, and the service has neither. Orders
// go down a pipe, as supervise.Member says. Messages come up a socket of packets.
// The one answer on that socket is a byte for each Snapshot that has Over set: the
// group has then marked the end of that run's output, and the next may begin.

// A message has one field set.
type message struct {
	Snapshot *supervise.Snapshot
	Log      *logLine
	// Notify is for systemd, and may come with descriptors.
	Notify *string
	// Result is the last message.
	Result *order.Result
}

type logLine struct {
	Priority report.Priority
	Text     string
}

const (
	maxText    = 8 << 10
	maxMessage = maxText + 1024
	maxFDs     = 253 // the kernel's limit for one message
)

func sendMessage(socket int, m message, fds ...int) error {
	packet, err := wire.Encode(&m)
	if err != nil {
		return err
	}
	var rights []byte
	if len(fds) > 0 {
		rights = unix.UnixRights(fds...)
	}
	for {
		err := unix.Sendmsg(socket, packet, rights, nil, unix.MSG_NOSIGNAL)
		if !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// receiveMessages calls take with each message, until the member's end is closed.
// take owns the descriptors.
func receiveMessages(socket *os.File, take func(m message, fds []int)) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return
	}
	packet, control := make([]byte, maxMessage), make([]byte, unix.CmsgSpace(4*maxFDs))
	for {
		var size, controlSize int
		waitErr := raw.Read(func(fd uintptr) bool {
			size, controlSize, _, _, err = unix.Recvmsg(int(fd), packet, control, unix.MSG_CMSG_CLOEXEC)
			return !errors.Is(err, unix.EAGAIN)
		})
		if errors.Is(err, unix.ECONNRESET) { // it left an answer unread; its last messages follow
			continue
		}
		if waitErr != nil || err != nil || size == 0 {
			return
		}
		var m message
		if err := wire.Decode(packet[:size], &m); err != nil { // its descriptors still need an owner
			m = message{}
		}
		take(m, descriptorsIn(control[:controlSize]))
	}
}

func descriptorsIn(control []byte) (fds []int) {
	messages, _ := unix.ParseSocketControlMessage(control) // the kernel wrote it
	for _, m := range messages {
		rights, _ := unix.ParseUnixRights(&m) // there is no other kind
		fds = append(fds, rights...)
	}
	return fds
}

func closeAll(fds ...int) {
	for _, fd := range fds {
		_ = unix.Close(fd) // nothing that we wrote depends on it
	}
}
