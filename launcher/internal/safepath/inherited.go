package safepath

import (
	"fmt"
	"path"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
)

// Inherited returns the descriptor that a name such as /dev/stdin or /dev/fd/63
// stands for, if the caller has passed it to us and no path leads to it. That is
// how a shell passes <(command), a pipeline and a here-document.
func Inherited(name string) (fd int, ok bool) {
	if name == "/dev/stdin" {
		name = "/dev/fd/0"
	}
	dir, number := path.Split(name)
	fd, err := strconv.Atoi(number)
	if err != nil || (dir != "/dev/fd/" && dir != "/proc/self/fd/") {
		return 0, false
	}
	// One that we have opened ourselves is close-on-exec.
	var st unix.Stat_t
	var fs unix.Statfs_t
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
	if err != nil || flags&unix.FD_CLOEXEC != 0 || unix.Fstat(fd, &st) != nil || unix.Fstatfs(fd, &fs) != nil {
		return 0, false
	}
	unlinked := st.Mode&unix.S_IFMT == unix.S_IFREG && st.Nlink == 0
	return fd, fs.Type == unix.PIPEFS_MAGIC || unlinked
}

func (t Trust) readInherited(fd int, name string, limit int) (file File, err error) {
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return file, fmt.Errorf("%s: %w", name, err)
	}
	if !t.Unprivileged && t.anyoneButRoot().couldBeUID(model.UID(st.Uid)) {
		file.Untrusted = fmt.Errorf("it belongs to uid %d", st.Uid)
	}
	if st.Mode&unix.S_IFMT == unix.S_IFREG {
		_, err = unix.Seek(fd, 0, unix.SEEK_SET)
	}
	for err == nil {
		var part []byte
		part, err = ReadAll(fd, limit-len(file.Data))
		file.Data = append(file.Data, part...)
		if err != unix.EAGAIN {
			break
		}
		// The caller has made the pipe non-blocking.
		_, err = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, -1)
		if err == unix.EINTR {
			err = nil
		}
	}
	if err != nil {
		return File{}, fmt.Errorf("%s: %w", name, err)
	}
	return file, nil
}
