package supervise

import (
	"fmt"
	"strings"

	"golang.org/x/sys/unix"
)

// An inbox is the service's notify socket. Its name is abstract, so it needs no
// writable folder, and anyone can send to it: the kernel says who did.
type inbox struct {
	fd       int
	address  string
	readable chan struct{}
	buf, oob []byte
}

func openInbox() (*inbox, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err == nil {
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PASSCRED, 1)
	}
	if err == nil {
		err = unix.Bind(fd, &unix.SockaddrUnix{}) // the kernel picks a free name
	}
	var name unix.Sockaddr
	if err == nil {
		name, err = unix.Getsockname(fd)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot make a notify socket for the service: %w", err)
	}
	const maxMessage, maxFDs = 4096, 253 // systemd's limit, and the kernel's
	in := &inbox{fd, name.(*unix.SockaddrUnix).Name, make(chan struct{}),
		make([]byte, maxMessage), make([]byte, unix.CmsgSpace(unix.SizeofUcred)+unix.CmsgSpace(4*maxFDs))}
	// Only the loop reads, so that it can order messages before exits.
	go func() {
		for {
			if n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, -1); n > 0 {
				in.readable <- struct{}{}
			}
		}
	}()
	return in, nil
}

// drain passes on the waiting messages of senders that accept approves. Their
// descriptors are closed afterwards, which is the answer to BARRIER=1.
func (in *inbox) drain(accept func(pid int) bool, handle func(message string, fds []int)) {
	for range 1024 { // a flood must not keep the loop from its signals
		n, oobn, flags, _, err := unix.Recvmsg(in.fd, in.buf, in.oob, unix.MSG_CMSG_CLOEXEC)
		if err != nil {
			return
		}
		pid, fds := parseControl(in.oob[:oobn])
		if flags&(unix.MSG_TRUNC|unix.MSG_CTRUNC) == 0 && accept(pid) {
			handle(strings.TrimRight(string(in.buf[:n]), "\x00"), fds)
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
