package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
)

// A Version is what the kernel calls Landlock's ABI. 0 is no Landlock.
type Version int

// The first version with each feature.
const (
	withFiles    Version = 1  // Linux 5.13
	withRefer    Version = 2  // 5.19
	withTruncate Version = 3  // 6.2
	withTCP      Version = 4  // 6.7
	withIoctl    Version = 5  // 6.10
	withScopes   Version = 6  // 6.12
	withAudit    Version = 7  // 6.15
	withThreads  Version = 8  // 7.0
	withUnix     Version = 9  // 7.1
	withUDP      Version = 10 // 7.2
)

func (v Version) String() string {
	if v < withFiles {
		return "no Landlock"
	}
	return "Landlock ABI " + strconv.Itoa(int(v))
}

// rights are Landlock's rights to files.
type rights uint64

const (
	toRead  rights = unix.LANDLOCK_ACCESS_FS_READ_FILE | unix.LANDLOCK_ACCESS_FS_READ_DIR
	toRun   rights = unix.LANDLOCK_ACCESS_FS_EXECUTE
	toWrite rights = unix.LANDLOCK_ACCESS_FS_WRITE_FILE | unix.LANDLOCK_ACCESS_FS_TRUNCATE | unix.LANDLOCK_ACCESS_FS_IOCTL_DEV
	// toArrange are the rights to change what a directory holds.
	toArrange rights = unix.LANDLOCK_ACCESS_FS_REMOVE_DIR | unix.LANDLOCK_ACCESS_FS_REMOVE_FILE | unix.LANDLOCK_ACCESS_FS_REFER |
		unix.LANDLOCK_ACCESS_FS_MAKE_DIR | unix.LANDLOCK_ACCESS_FS_MAKE_REG | unix.LANDLOCK_ACCESS_FS_MAKE_SOCK |
		unix.LANDLOCK_ACCESS_FS_MAKE_FIFO | unix.LANDLOCK_ACCESS_FS_MAKE_SYM
	// toMakeDevices is never granted: a disk's node would open every file on it.
	toMakeDevices rights = unix.LANDLOCK_ACCESS_FS_MAKE_CHAR | unix.LANDLOCK_ACCESS_FS_MAKE_BLOCK
	// toConnect is handled only with the key unix.
	toConnect rights = unix.LANDLOCK_ACCESS_FS_RESOLVE_UNIX
)

// handled returns the rights that are refused unless granted. The set is fixed,
// so that a later kernel does not make a config stricter.
func (v Version) handled() rights {
	all := toRead | toRun | toWrite | toArrange | toMakeDevices
	if v < withRefer {
		all &^= unix.LANDLOCK_ACCESS_FS_REFER
	}
	if v < withTruncate {
		all &^= unix.LANDLOCK_ACCESS_FS_TRUNCATE
	}
	if v < withIoctl {
		all &^= unix.LANDLOCK_ACCESS_FS_IOCTL_DEV
	}
	return all
}

func rightsFor(a confinement.Access, isDir bool) rights {
	if a == confinement.Connect {
		return toConnect
	}
	granted := toRead
	if a.Includes(confinement.Write) {
		granted |= toWrite | toArrange
	}
	if a.Includes(confinement.Execute) {
		granted |= toRun
	}
	if !isDir { // the kernel refuses a directory's rights on a file
		granted &^= toArrange | unix.LANDLOCK_ACCESS_FS_READ_DIR
	}
	return granted
}

// landlockVersion returns the kernel's version, or why it has none.
func landlockVersion() (Version, error) {
	v, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	switch {
	case errno == unix.ENOSYS:
		return 0, errors.New("there is no Landlock here (Linux 5.13), or a container's seccomp profile hides it")
	case errno == unix.EOPNOTSUPP:
		return 0, errors.New("this kernel was booted without Landlock in its lsm= list")
	case errno != 0:
		return 0, fmt.Errorf("landlock_create_ruleset: %w", errno)
	case v == 0:
		return 0, errors.New("landlock_create_ruleset claims success and does nothing")
	}
	return Version(v), nil
}

// A ruleset is a Landlock policy that is still being put together.
type ruleset struct {
	fd      int
	handled rights
}

func (r *Rules) newRuleset() (ruleset, error) {
	handled := r.Landlock.handled()
	if r.LimitsUnix {
		handled |= toConnect
	}
	// An older kernel takes the longer struct, as long as what it does not know is zero.
	attr := unix.LandlockRulesetAttr{Handled_access_fs: uint64(handled)}
	for _, kind := range r.limitedKinds() {
		attr.Handled_access_net |= kind.right
	}
	if r.Scoped() {
		attr.Scoped = unix.LANDLOCK_SCOPE_SIGNAL | unix.LANDLOCK_SCOPE_ABSTRACT_UNIX_SOCKET
	}
	fd, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, uintptr(unsafe.Pointer(&attr)), unsafe.Sizeof(attr), 0)
	if errno != 0 {
		return ruleset{}, os.NewSyscallError("landlock_create_ruleset", errno)
	}
	s := ruleset{int(fd), handled}
	// No rule can be read back, but the kernel must refuse one that grants nothing.
	err := s.allowFile(s.fd, 0)
	if errors.Is(err, unix.ENOMSG) {
		return s, nil
	}
	s.close()
	return ruleset{}, cmp.Or(err, errors.New("landlock_add_rule claims success and does nothing"))
}

func (s ruleset) close() {
	_ = unix.Close(s.fd) // nothing is written to it
}

func (s ruleset) allowFile(fd int, granted rights) error {
	attr := unix.LandlockPathBeneathAttr{Allowed_access: uint64(granted & s.handled), Parent_fd: int32(fd)}
	return s.add(unix.LANDLOCK_RULE_PATH_BENEATH, unsafe.Pointer(&attr))
}

func (s ruleset) allowPort(port uint16, right uint64) error {
	const netPort = 2 // LANDLOCK_RULE_NET_PORT
	attr := struct{ right, port uint64 }{right, uint64(port)}
	return s.add(netPort, unsafe.Pointer(&attr))
}

func (s ruleset) add(kind uintptr, attr unsafe.Pointer) error {
	if _, _, errno := unix.Syscall6(unix.SYS_LANDLOCK_ADD_RULE, uintptr(s.fd), kind, uintptr(attr), 0, 0, 0); errno != 0 {
		return os.NewSyscallError("landlock_add_rule", errno)
	}
	return nil
}

// enforce binds the calling thread, or all with LANDLOCK_RESTRICT_SELF_TSYNC.
func (s ruleset) enforce(flags uintptr) error {
	if _, _, errno := unix.Syscall(unix.SYS_LANDLOCK_RESTRICT_SELF, uintptr(s.fd), flags, 0); errno != 0 {
		return os.NewSyscallError("landlock_restrict_self", errno)
	}
	return nil
}
