package creds

import (
	"cmp"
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

// errNoAnswer is for a call that a seccomp filter has emptied of meaning.
var errNoAnswer = errors.New("the call claims success but gives no answer")

// Current returns the credentials of the calling thread, with the user
// namespace if /proc shows it. Where threads differ that is a matter of chance,
// and Apply will refuse.
func Current() (model.State, error) {
	changing.Lock()
	defer changing.Unlock()
	s, err := thisThread()
	if err == nil {
		s.Namespace, err = userNamespace()
	}
	if err != nil {
		return model.State{}, fmt.Errorf("cannot read the current credentials: %w", err)
	}
	return s, nil
}

// thisThread asks the kernel directly, so it needs no /proc and also sees the
// securebits.
func thisThread() (s model.State, err error) {
	if s.UID, err = readIDs[UID](sysGetresuid, unix.SetfsuidRetUid); err != nil {
		return s, os.NewSyscallError("getresuid", err)
	}
	if s.GID, err = readIDs[GID](sysGetresgid, unix.SetfsgidRetGid); err != nil {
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

	const unread = ^uint32(0) // more than any kernel grants
	data := [2]unix.CapUserData{1: {Permitted: unread}}
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &data[0]); err != nil {
		return s, os.NewSyscallError("capget", err)
	}
	if data[1].Permitted == unread {
		return s, os.NewSyscallError("capget", errNoAnswer)
	}
	for i, d := range data {
		s.Permitted |= model.CapSet(d.Permitted) << (32 * i)
		s.Effective |= model.CapSet(d.Effective) << (32 * i)
		s.Inheritable |= model.CapSet(d.Inheritable) << (32 * i)
	}
	return s, os.NewSyscallError("prctl", readPrctls(&s))
}

func readIDs[T UID | GID](trap uintptr, setfs func(int) (int, error)) (model.IDs[T], error) {
	// Not zero: a call that claims success and writes nothing must not say root.
	ids := model.IDs[T]{Real: ^T(0)}
	if _, _, errno := unix.RawSyscall(trap, uintptr(unsafe.Pointer(&ids.Real)),
		uintptr(unsafe.Pointer(&ids.Effective)), uintptr(unsafe.Pointer(&ids.Saved))); errno != 0 {
		return ids, errno
	}
	if ids.Real == ^T(0) {
		return ids, errNoAnswer
	}
	// -1 changes nothing and returns the ID. The call has no errors, but on a
	// 32-bit machine the highest IDs look like them.
	fs, err := setfs(-1)
	if errno, ok := errors.AsType[unix.Errno](err); ok && strconv.IntSize == 32 {
		fs, err = -int(errno), nil
	}
	ids.FS = T(fs)
	return ids, err
}

func readPrctls(s *model.State) error {
	var failure error
	get := func(option, a2, a3 uintptr) uintptr {
		n, _, errno := unix.RawSyscall6(unix.SYS_PRCTL, option, a2, a3, 0, 0, 0)
		if errno != 0 {
			failure = errno
			return 0
		}
		return n
	}
	c := uintptr(0)
	for ; c < 64 && failure == nil; c++ {
		s.Bounding |= model.CapSet(get(unix.PR_CAPBSET_READ, c, 0)) << c
	}
	// EINVAL comes just past the kernel's last capability. Any other end would
	// pass for a bounding set that needs no limiting.
	if failure != unix.EINVAL || c <= unix.CAP_AUDIT_READ {
		return cmp.Or(failure, errNoAnswer)
	}
	failure = nil
	for _, c := range (s.Permitted & s.Inheritable).List() {
		s.Ambient |= model.CapSet(get(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_IS_SET, uintptr(c))) << c
	}
	s.Securebits = model.Securebits(get(unix.PR_GET_SECUREBITS, 0, 0))
	s.NoNewPrivs = get(unix.PR_GET_NO_NEW_PRIVS, 0, 0) == 1
	return failure
}

// userNamespace returns nil for the initial namespace, whose inode number the
// kernel fixes, and when /proc cannot tell.
func userNamespace() (*model.Namespace, error) {
	if name, err := os.Readlink("/proc/self/ns/user"); err != nil || name == "user:[4026531837]" {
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
