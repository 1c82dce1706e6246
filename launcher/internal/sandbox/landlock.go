package sandbox

import (
	"errors"
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
)

// A version is what the kernel calls Landlock's ABI. 0 is no Landlock.
type version int

// The first version with each feature.
const (
	withFiles    version = 1 // Linux 5.13
	withRefer    version = 2 // 5.19
	withTruncate version = 3 // 6.2
	withPorts    version = 4 // 6.7
	withIoctl    version = 5 // 6.10
	withScopes   version = 6 // 6.12
	withAudit    version = 7 // 6.15
)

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
)

// handled returns the rights that are refused unless granted. The set is fixed,
// so that a later kernel does not make a config stricter.
func (v version) handled() rights {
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

func rightsFor(a confinement.Access, folder bool) rights {
	granted := toRead
	if a.Includes(confinement.Write) {
		granted |= toWrite | toArrange
	}
	if a.Includes(confinement.Execute) {
		granted |= toRun
	}
	if !folder { // the kernel refuses a directory's rights on a file
		granted &^= toArrange | unix.LANDLOCK_ACCESS_FS_READ_DIR
	}
	return granted
}

// landlockVersion returns the kernel's version, or why it has none.
func landlockVersion() (version, error) {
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
	return version(v), nil
}

// A ruleset is a Landlock policy that is still being put together.
type ruleset struct {
	fd      int
	version version
}

func (r *Rules) newRuleset() (ruleset, error) {
	// An older kernel takes the longer struct, as long as what it does not know is zero.
	attr := unix.LandlockRulesetAttr{Handled_access_fs: uint64(r.landlock.handled())}
	if r.bind.limited {
		attr.Handled_access_net |= unix.LANDLOCK_ACCESS_NET_BIND_TCP
	}
	if r.connect.limited {
		attr.Handled_access_net |= unix.LANDLOCK_ACCESS_NET_CONNECT_TCP
	}
	if r.landlock >= withScopes {
		attr.Scoped = unix.LANDLOCK_SCOPE_SIGNAL | unix.LANDLOCK_SCOPE_ABSTRACT_UNIX_SOCKET
	}
	fd, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, uintptr(unsafe.Pointer(&attr)), unsafe.Sizeof(attr), 0)
	if errno != 0 {
		return ruleset{}, os.NewSyscallError("landlock_create_ruleset", errno)
	}
	s := ruleset{int(fd), r.landlock}
	// No rule can be read back, but the kernel must refuse one that grants nothing.
	if err := s.allowFile(s.fd, 0); !errors.Is(err, unix.ENOMSG) {
		if err == nil {
			err = errors.New("landlock_add_rule claims success and does nothing")
		}
		return ruleset{}, err
	}
	return s, nil
}

func (s ruleset) allowFile(fd int, granted rights) error {
	attr := unix.LandlockPathBeneathAttr{Allowed_access: uint64(granted & s.version.handled()), Parent_fd: int32(fd)}
	return s.add(unix.LANDLOCK_RULE_PATH_BENEATH, unsafe.Pointer(&attr))
}

func (s ruleset) allowPorts(p ports, right uint64) error {
	const netPort = 2 // LANDLOCK_RULE_NET_PORT
	for _, port := range p.open {
		attr := struct{ right, port uint64 }{right, uint64(port)}
		if err := s.add(netPort, unsafe.Pointer(&attr)); err != nil {
			return fmt.Errorf("port %d: %w", port, err)
		}
	}
	return nil
}

func (s ruleset) add(kind uintptr, attr unsafe.Pointer) error {
	if _, _, errno := unix.Syscall6(unix.SYS_LANDLOCK_ADD_RULE, uintptr(s.fd), kind, uintptr(attr), 0, 0, 0); errno != 0 {
		return os.NewSyscallError("landlock_add_rule", errno)
	}
	return nil
}

// enforce binds the calling thread.
func (s ruleset) enforce() error {
	var flags uintptr
	if s.version >= withAudit { // or our own proofs would be logged as denials
		flags = unix.LANDLOCK_RESTRICT_SELF_LOG_SAME_EXEC_OFF
	}
	if _, _, errno := unix.Syscall(unix.SYS_LANDLOCK_RESTRICT_SELF, uintptr(s.fd), flags, 0); errno != 0 {
		return os.NewSyscallError("landlock_restrict_self", errno)
	}
	return nil
}
