package service

import (
	"cmp"
	"errors"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// A Store keeps a supervised service's output files from one run to the next. Each
// run opens them anew, as they may have been rotated, and falls back on the last run's.
//
// It is a socket pair with the descriptors in flight. A supervisor that held them
// itself would wait for a hung share whenever it closed them, forked or exited.
type Store struct {
	In, Out int
	Streams []int // that the descriptors are for
}

// WithOutputOpen opens the output files for a supervisor, and returns the service and
// the files to start it with.
func (s Service) WithOutputOpen(files []int) (Service, []int, error) {
	files = slices.Clone(files)
	var streams, regular []int
	for _, f := range s.Output.Files {
		fd, byName, err := f.open()
		if err != nil {
			return s, nil, err
		}
		if byName {
			streams = append(streams, f.Stream)
			regular = append(regular, fd)
		} else {
			files[f.Stream] = fd
		}
	}
	if len(regular) == 0 {
		return s, files, nil
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return s, nil, os.NewSyscallError("socketpair", err)
	}
	s.Output.Store = &Store{In: pair[0], Out: pair[1], Streams: streams}
	err = s.Output.Store.put(regular)
	for _, fd := range regular {
		_ = unix.Close(fd) // we have written nothing to it
	}
	return s, files, err
}

// reopenOutput returns the standard streams for one run.
func (s *Service) reopenOutput(logger report.Logger) ([]int, error) {
	files, store := []int{0, 1, 2}, s.Output.Store
	if store == nil {
		return files, nil
	}
	var current []int
	var failure error
	for _, f := range s.Output.Files {
		if slices.Contains(store.Streams, f.Stream) {
			fd, _, err := f.open()
			current = append(current, fd)
			failure = cmp.Or(failure, err)
		}
	}
	previous, err := store.take()
	switch {
	case failure != nil && err != nil: // the last run was killed between take and put
		return nil, failure
	case failure != nil:
		logger.Warn(failure.Error() + "; the service keeps its earlier output")
		current = previous
	}
	for i, stream := range store.Streams {
		files[stream] = current[i]
	}
	return files, store.put(current)
}

func (s *Store) put(fds []int) error {
	return os.NewSyscallError("sendmsg", unix.Sendmsg(s.In, []byte{0}, unix.UnixRights(fds...), nil, 0))
}

func (s *Store) take() ([]int, error) {
	control := make([]byte, unix.CmsgSpace(4*len(s.Streams)))
	_, size, _, _, err := unix.Recvmsg(s.Out, make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("recvmsg", err)
	}
	messages, err := unix.ParseSocketControlMessage(control[:size])
	if err != nil || len(messages) != 1 {
		return nil, errNotStored
	}
	fds, err := unix.ParseUnixRights(&messages[0])
	if err != nil || len(fds) != len(s.Streams) {
		return nil, errNotStored
	}
	return fds, nil
}

var errNotStored = errors.New("the earlier output files are gone")

// closeOnExec keeps the store from the program. s may be nil.
func (s *Store) closeOnExec() error {
	if s == nil {
		return nil
	}
	return errors.Join(CloseOnExec(s.In), CloseOnExec(s.Out))
}
