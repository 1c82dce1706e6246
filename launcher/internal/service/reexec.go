package service

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/wire"
)

// Go runs no code of ours between fork and exec. A child that needs some is
// therefore this binary again, which reads a request from a descriptor:
//
//	stepdown --re-exec KIND DESCRIPTOR
//
// It has no privilege that its parent lacks. Its environment is empty, so that the
// service's cannot act on a process that is still root, and so that other
// processes of the user cannot read ours from /proc.
//
// It knows itself by its first argument, since an emulator replaces argv[0].
const reexecFlag = "--re-exec"

const maxRequest = 64 << 20

// A Kind says what a re-exec is for. launcher.Init has the table of kinds.
type Kind string

// An envelope is what crosses a re-exec.
type envelope[T any] struct {
	Request T
	// These are for a re-exec in place.
	Environ     []string
	CloseOnExec []int // descriptors that were close-on-exec, and must be so again
}

// A failure is a child's reply. Success is silence: the socket is closed.
type failure struct {
	Message, Hint string
	Status        int
}

// A Starting is a child that has its request, and has not yet said how that went.
type Starting struct {
	PID int
	// FD becomes readable when Outcome will not block.
	FD int
}

// StartSelf starts this binary as a child, and gives it a request. Use Child.Pass for
// the descriptors that the request names.
func StartSelf[T any](kind Kind, request T, c Child) (Starting, error) {
	message, err := wire.Encode(&envelope[T]{Request: request})
	if err != nil {
		return Starting{}, err
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return Starting{}, os.NewSyscallError("socketpair", err)
	}
	started := Starting{FD: pair[0]}
	args := []string{"stepdown:" + string(kind), reexecFlag, string(kind), strconv.Itoa(c.Pass(pair[1]))}
	err = runSelf(args, func(path string, args, env []string) (err error) {
		started.PID, err = c.fork(path, args, env)
		return err
	})
	_ = unix.Close(pair[1]) // the child's copy is the one that counts
	if err != nil {
		_ = unix.Close(started.FD) // never used
		return Starting{}, err
	}
	if err := send(started.FD, message); err != nil {
		_ = unix.Close(started.FD) // the child is about to be killed
		err = lostChild(err)
		started.abandon(err)
		return Starting{}, err
	}
	return started, nil
}

// send gives up on a child that does not read: its user could stop it for ever.
func send(socket int, message []byte) error {
	for option, seconds := range map[int]int64{unix.SO_SNDTIMEO: 10, unix.SO_RCVTIMEO: 60} {
		timeout := unix.NsecToTimeval(seconds * 1e9)
		if err := unix.SetsockoptTimeval(socket, unix.SOL_SOCKET, option, &timeout); err != nil {
			return fault.Call("setsockopt", err)
		}
	}
	for len(message) > 0 {
		n, err := unix.SendmsgN(socket, message, nil, nil, unix.MSG_NOSIGNAL)
		if err != nil && err != unix.EINTR {
			return fault.Call("sendmsg", err)
		}
		message = message[n:]
	}
	return fault.Call("shutdown", unix.Shutdown(socket, unix.SHUT_WR))
}

// Outcome waits for the child's exec or its Request.Started, and closes FD. After an
// error that has a status the child exits by itself. The caller reaps it.
func (s Starting) Outcome() error {
	defer unix.Close(s.FD) //nolint:errcheck // all has been said by then
	reply, err := safepath.ReadAll(s.FD, 1<<20)
	if err != nil {
		return lostChild(err)
	}
	if len(reply) == 0 {
		return nil
	}
	var f failure
	if err := wire.Decode(reply, &f); err != nil {
		return lostChild(err)
	}
	return fault.Exit(fault.Hint(errors.New(f.Message), f.Hint), f.Status)
}

// Wait is Outcome, and also ends and reaps a child that has failed.
func (s Starting) Wait() (pid int, err error) {
	if err := s.Outcome(); err != nil {
		s.abandon(err)
		return 0, err
	}
	return s.PID, nil
}

func (s Starting) abandon(why error) {
	killed := unix.Kill(s.PID, unix.SIGKILL) == nil
	if killed || fault.HasStatus(why) {
		_, _ = unix.Wait4(s.PID, nil, 0, nil)
	}
}

func lostChild(err error) error {
	return fmt.Errorf("lost touch with the child before its exec: %w", err)
}

// ExecSelf replaces this process with a new image of this binary, and gives that a
// request, our environment and the descriptors in keep. No other thread survives.
func ExecSelf[T any](kind Kind, request T, keep []int) error {
	hidden := slices.DeleteFunc(slices.Clone(keep), Inheritable)
	message, err := wire.Encode(&envelope[T]{Request: request, Environ: os.Environ(), CloseOnExec: hidden})
	if err != nil {
		return err
	}
	file, err := unix.MemfdCreate("stepdown", 0)
	if err != nil {
		return os.NewSyscallError("memfd_create", err)
	}
	// Reading starts at offset 0, and notices a write that was cut short.
	if _, err := unix.Pwrite(file, message, 0); err != nil {
		return os.NewSyscallError("pwrite", err)
	}
	for _, fd := range hidden {
		if err := setFlags(fd, 0); err != nil {
			return err
		}
	}
	return runSelf([]string{os.Args[0], reexecFlag, string(kind), strconv.Itoa(file)}, plainExec)
}

// A Request is the child's end of StartSelf or ExecSelf.
type Request struct {
	Kind Kind
	FD   int // -1 after Started
}

// Incoming returns nil unless StartSelf or ExecSelf has started this process.
func Incoming() *Request {
	if len(os.Args) != 4 || os.Args[1] != reexecFlag {
		return nil
	}
	fd, err := strconv.Atoi(os.Args[3])
	if err != nil {
		return nil
	}
	unix.CloseOnExec(fd)
	return &Request{Kind: Kind(os.Args[2]), FD: fd}
}

// Receive reads a request, which must have the type that was sent.
func Receive[T any](r *Request) (request T, err error) {
	message, err := safepath.ReadAll(r.FD, maxRequest)
	if err != nil {
		return request, fmt.Errorf("cannot read the request: %w", err)
	}
	var e envelope[T]
	if err := wire.Decode(message, &e); err != nil {
		return request, err
	}
	for _, fd := range e.CloseOnExec {
		if err := CloseOnExec(fd); err != nil {
			return request, err
		}
	}
	if e.Environ != nil {
		os.Clearenv()
	}
	for _, entry := range e.Environ {
		name, value, _ := strings.Cut(entry, "=")
		_ = os.Setenv(name, value) // it refuses only an entry with no name
	}
	return e.Request, nil
}

// Started tells the parent that all is well, for a child that does not exec.
func (r *Request) Started() {
	_ = unix.Close(r.FD) // nothing was written
	r.FD = -1
}

// Fail sends an error to the parent, and reports whether one was waiting for it.
func (r *Request) Fail(err error) (delivered bool) {
	reply, unsendable := wire.Encode(&failure{err.Error(), fault.HintOf(err), fault.StatusOf(err)})
	if unsendable != nil {
		return false
	}
	return unix.Sendto(r.FD, reply, unix.MSG_NOSIGNAL, nil) == nil
}

// reap waits for a child that has its work behind it.
func (s Starting) reap() error {
	var status unix.WaitStatus
	if _, err := unix.Wait4(s.PID, &status, 0, nil); err != nil {
		return os.NewSyscallError("wait4", err)
	}
	if status != 0 {
		return errors.New("the child " + Ending(status))
	}
	return nil
}
