package creds

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// This file knows how kernels differ. A question that gets no answer has one of
// three causes:
//
//   - The kernel has no such state: EINVAL or ENOSYS. It then counts as empty.
//   - The call was refused: any other error. The state is read another way, or
//     taken to be empty; the check after the drop shows if that was wrong.
//   - The call lied: errNoAnswer, or a state other than the predicted one. That
//     is always fatal.
//
// Only the state that Linux 3.10 or gVisor lacks may go unanswered. Nothing is
// remembered, since a seccomp filter can arrive at any time.

// errNoAnswer is for a call that a seccomp filter has emptied of meaning.
var errNoAnswer = errors.New("the call claims success but gives no answer")

func noSuchState(err error) bool {
	return errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOSYS)
}

// Gaps says, in one sentence each, which credentials cannot be read here in the
// usual way, and why. On a current Linux with no seccomp filter there are none.
func Gaps() []string {
	var gaps []string
	note := func(err error, state, instead string) {
		if noSuchState(err) {
			gaps = append(gaps, fmt.Sprintf("this kernel has no %s (%v)", state, err))
		} else if err != nil {
			gaps = append(gaps, fmt.Sprintf("cannot read the %s (%v), so %s", state, err, instead))
		}
	}
	_, err := askSecurebits()
	note(err, "securebits", "only keepcaps is read")
	_, err = askAmbient(0)
	note(err, "ambient set", "only /proc shows it")
	if _, err := filesystemIDs(); err != nil {
		gaps = append(gaps, fmt.Sprintf("cannot read the filesystem IDs (%v), so only /proc shows them", err))
	}
	return gaps
}

// CanKeepCapabilities returns an error if this kernel has no ambient set, which
// is what carries a capability across exec. No plan that needs one is then made.
func CanKeepCapabilities() error {
	if _, err := askAmbient(0); noSuchState(err) {
		return fault.Hint(fmt.Errorf("this kernel has no ambient capabilities (%w)", err),
			"they need Linux 4.3, and most releases of gVisor lack them; ask for no capability, "+
				"and have a [[socket]] table open a low port")
	}
	return nil
}

func prctl(name string, option, a2, a3 uintptr) (uintptr, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_PRCTL, option, a2, a3, 0, 0, 0)
	if errno != 0 {
		return 0, os.NewSyscallError("prctl("+name+")", errno)
	}
	return n, nil
}

func askSecurebits() (uintptr, error) {
	return prctl("PR_GET_SECUREBITS", unix.PR_GET_SECUREBITS, 0, 0)
}

func askAmbient(c model.Cap) (uintptr, error) {
	return prctl("PR_CAP_AMBIENT", unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_IS_SET, uintptr(c))
}

func askBounding(c model.Cap) (uintptr, error) {
	return prctl("PR_CAPBSET_READ", unix.PR_CAPBSET_READ, uintptr(c), 0)
}

// askEach returns those of the capabilities for which the answer is yes.
func askEach(caps model.CapSet, ask func(model.Cap) (uintptr, error)) (set model.CapSet, err error) {
	for _, c := range caps.List() {
		held, err := ask(c)
		if err != nil {
			return 0, err
		}
		set |= model.CapSet(held) << c
	}
	return set, nil
}

// kernelCaps returns every capability that this kernel has. EINVAL comes just past
// the last. Any other end would pass for a bounding set that needs no limiting.
func kernelCaps() (model.CapSet, error) {
	const lastOfLinux310 = unix.CAP_BLOCK_SUSPEND
	for c := model.Cap(lastOfLinux310); c < 64; c++ {
		if _, err := askBounding(c); errors.Is(err, unix.EINVAL) && c > lastOfLinux310 {
			return 1<<c - 1, nil
		} else if err != nil {
			return 0, err
		}
	}
	return 0, os.NewSyscallError("prctl(PR_CAPBSET_READ)", errNoAnswer)
}

// securebits makes do with keepcaps, the only one that gVisor has.
func securebits() (model.Securebits, error) {
	if bits, err := askSecurebits(); err == nil {
		return model.Securebits(bits), nil
	}
	on, err := prctl("PR_GET_KEEPCAPS", unix.PR_GET_KEEPCAPS, 0, 0)
	return model.Securebits(on) * model.SecureKeepCaps, err
}

// ambientSet asks about the candidates, which are the capabilities that are both
// permitted and inheritable. Without any, the set is empty on every kernel.
func ambientSet(candidates model.CapSet) model.CapSet {
	set, err := askEach(candidates, askAmbient)
	if err != nil {
		if tasks, err := openTaskDir(); err == nil {
			defer tasks.close()
			status, _ := tasks.status("../../thread-self") // an error leaves the set empty
			return status.Creds.Ambient
		}
	}
	return set
}

// getgroupsAnswers tells "no groups" from a call that returns 0 whatever it is
// asked: a real getgroups fails when given a size of -1.
func getgroupsAnswers() error {
	if _, _, errno := unix.RawSyscall(sysGetgroups, ^uintptr(0), 0, 0); errno == 0 {
		return os.NewSyscallError("getgroups", errNoAnswer)
	}
	return nil
}

// filesystemIDs reads the owner of a new pipe. The usual way is setfsuid(-1), but
// gVisor lacks that, and systemd's ~@privileged filter kills whoever calls it.
func filesystemIDs() (owner Identity, err error) {
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return owner, os.NewSyscallError("pipe2", err)
	}
	if pipe[0] == pipe[1] {
		return owner, os.NewSyscallError("pipe2", errNoAnswer)
	}
	defer unix.Close(pipe[0]) //nolint:errcheck // never used
	defer unix.Close(pipe[1]) //nolint:errcheck // never used
	var st unix.Stat_t
	err = unix.Fstat(pipe[0], &st)
	if err == nil && st.Mode == 0 {
		err = errNoAnswer
	}
	return Identity{UID: UID(st.Uid), GID: GID(st.Gid)}, os.NewSyscallError("fstat", err)
}

// mayBeUnmapped reports whether one of the IDs, as read, could stand for another.
// In a user namespace all that are not mapped read as the overflow ID.
func mayBeUnmapped[T UID | GID](ns *model.Namespace, overflow func() uint32, ids ...T) bool {
	if initial, _ := inInitialNamespace(); initial && ns == nil {
		return false
	}
	return slices.Contains(ids, T(overflow()))
}

// inInitialNamespace goes by the inode number, which the kernel fixes.
func inInitialNamespace() (bool, error) {
	name, err := os.Readlink("/proc/self/ns/user")
	return name == "user:[4026531837]", err
}
