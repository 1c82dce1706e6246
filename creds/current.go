package creds

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
)

// Current returns the credentials of the calling thread, with the user
// namespace if /proc shows it. Where threads differ that is a matter of chance,
// and Apply will refuse.
func Current() (model.State, error) {
	changing.Lock()
	defer changing.Unlock()
	s, err := thisThread(nil)
	if err == nil {
		s.Namespace, err = userNamespace()
	}
	if err != nil {
		return model.State{}, fmt.Errorf("cannot read the current credentials: %w", err)
	}
	return s, nil
}

// thisThread asks the kernel directly, so it needs no /proc and also sees the
// securebits. The bounding set and the filesystem IDs take the most calls: a
// caller who has them checked in /proc passes a state to copy them from.
func thisThread(inProc *model.State) (s model.State, err error) {
	s.UID, err = readIDs[UID](sysGetresuid)
	if err != nil {
		return s, os.NewSyscallError("getresuid", err)
	}
	s.GID, err = readIDs[GID](sysGetresgid)
	if err != nil {
		return s, os.NewSyscallError("getresgid", err)
	}
	groups, err := unix.Getgroups()
	if err != nil {
		return s, os.NewSyscallError("getgroups", err)
	}
	for _, gid := range groups {
		s.Groups = append(s.Groups, GID(gid))
	}
	slices.Sort(s.Groups)

	known, err := kernelCaps()
	if err != nil {
		return s, err
	}
	if err := readCaps(&s, known); err != nil {
		return s, os.NewSyscallError("capget", err)
	}
	s.Ambient = ambientSet(s.Permitted & s.Inheritable)
	s.Securebits, err = securebits()
	if err != nil {
		return s, err
	}
	noNewPrivs, err := prctl("PR_GET_NO_NEW_PRIVS", unix.PR_GET_NO_NEW_PRIVS, 0, 0)
	if err != nil {
		return s, err
	}
	s.NoNewPrivs = noNewPrivs == 1

	if inProc != nil {
		s.UID.FS, s.GID.FS, s.Bounding = inProc.UID.FS, inProc.GID.FS, inProc.Bounding
		return s, nil
	}
	if owner, err := filesystemIDs(); err == nil {
		s.UID.FS, s.GID.FS = owner.UID, owner.GID
	} else if errors.Is(err, errNoAnswer) {
		return s, err
	}
	s.Bounding, err = askEach(known, askBounding)
	return s, err
}

// readIDs gives the filesystem ID the value that exec and setresuid give it.
func readIDs[T UID | GID](trap uintptr) (model.IDs[T], error) {
	// Not zero: a call that claims success and writes nothing must not say root.
	ids := model.IDs[T]{Real: ^T(0)}
	if _, _, errno := unix.RawSyscall(trap, uintptr(unsafe.Pointer(&ids.Real)),
		uintptr(unsafe.Pointer(&ids.Effective)), uintptr(unsafe.Pointer(&ids.Saved))); errno != 0 {
		return ids, errno
	}
	if ids.Real == ^T(0) {
		return ids, errNoAnswer
	}
	ids.FS = ids.Effective
	return ids, nil
}

// readCaps keeps the known capabilities only. Before Linux 3.17, capget can give
// root all 64 bits, while /proc shows those that have a meaning.
func readCaps(s *model.State, known model.CapSet) error {
	unread := unix.CapUserData{Effective: 1} // what is effective is always permitted
	data := [2]unix.CapUserData{unread}
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &data[0]); err != nil {
		return err
	}
	if data[0] == unread {
		return errNoAnswer
	}
	for i, d := range data {
		s.Permitted |= model.CapSet(d.Permitted) << (32 * i) & known
		s.Effective |= model.CapSet(d.Effective) << (32 * i) & known
		s.Inheritable |= model.CapSet(d.Inheritable) << (32 * i) & known
	}
	return nil
}

// userNamespace returns nil for the initial namespace, and when /proc cannot tell.
func userNamespace() (*model.Namespace, error) {
	if initial, err := inInitialNamespace(); initial || err != nil {
		return nil, nil //nolint:nilerr // unseen, its limits show as errors from the calls
	}
	uids, err := readMap("/proc/self/uid_map")
	if err != nil {
		return nil, err
	}
	gids, err := readMap("/proc/self/gid_map")
	if err != nil {
		return nil, err
	}
	setgroups, err := readProcFile("/proc/self/setgroups")
	if err != nil && !errors.Is(err, os.ErrNotExist) { // sandbox kernels lack the file
		return nil, err
	}
	return &model.Namespace{UIDs: uids, GIDs: gids, DenySetgroups: string(setgroups) == "deny\n" || len(gids) == 0}, nil
}

// readProcFile does without os.Open, which starts the runtime's poller. That takes
// the lowest free descriptors, where a launcher has to put sockets.
func readProcFile(path string) ([]byte, error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: path, Err: err}
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	return io.ReadAll(descriptor(fd))
}

func readMap(path string) ([]model.Range, error) {
	data, err := readProcFile(path)
	if err != nil {
		return nil, err
	}
	var ranges []model.Range
	for row := range slices.Chunk(strings.Fields(string(data)), 3) {
		first, err1 := strconv.ParseUint(row[0], 10, 32)
		count, err2 := strconv.ParseUint(row[len(row)-1], 10, 32)
		if len(row) != 3 || err1 != nil || err2 != nil {
			return nil, fmt.Errorf("%s is malformed", path)
		}
		ranges = append(ranges, model.Range{First: uint32(first), Count: uint32(count)})
	}
	return ranges, nil
}
