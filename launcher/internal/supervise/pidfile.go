package supervise

import (
	"errors"
	"strings"

	"golang.org/x/sys/unix"
)

// A pidFileState tells one writing of the file from another.
type pidFileState struct {
	pid     int
	inode   uint64
	changed unix.Timespec
}

func (l *loop) readPIDFile() {
	path, stale := l.machine.PIDFile, l.stalePID
	l.paths.start(func() func() {
		state, err := readPIDFile(path)
		// In a container, an earlier run's number is likely to be in use again.
		if err == nil && state == stale {
			err = errors.New("it is left from an earlier run")
		}
		return func() { l.machine.pidFileRead(successor{pid: state.pid}, err) }
	})
}

// stalePIDFile returns what the file holds before a run. path may be "".
func stalePIDFile(path string) (state pidFileState) {
	if path != "" {
		state, _ = readPIDFile(path) // most often there is none
	}
	return state
}

// readPIDFile reads with the service's own credentials, but outside its sandbox.
// So it opens nothing but a regular file, and no error quotes what that holds.
func readPIDFile(path string) (pidFileState, error) {
	var st unix.Stat_t
	if err := unix.Lstat(path, &st); err != nil {
		return pidFileState{}, err
	}
	if st.Mode&unix.S_IFMT != unix.S_IFREG {
		return pidFileState{}, errors.New("it is not a regular file")
	}
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return pidFileState{}, err
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	buf := make([]byte, 64)
	n, err := unix.Pread(fd, buf, 0)
	if err != nil {
		return pidFileState{}, err
	}
	line, _, _ := strings.Cut(string(buf[:n]), "\n") // PostgreSQL's goes on
	if pid := parsePID(line); pid > 0 {
		return pidFileState{pid, st.Ino, st.Ctim}, nil
	}
	return pidFileState{}, errors.New("its first line is not a PID")
}
