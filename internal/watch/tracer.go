package watch

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

const (
	options = unix.PTRACE_O_EXITKILL | unix.PTRACE_O_TRACESECCOMP | unix.PTRACE_O_TRACESYSGOOD |
		unix.PTRACE_O_TRACECLONE | unix.PTRACE_O_TRACEFORK | unix.PTRACE_O_TRACEVFORK | unix.PTRACE_O_TRACEEXEC
	// syscallStop is the stop signal at a call's entry or exit.
	syscallStop = unix.SIGTRAP | 0x80
)

// A tracer follows one run. A request to a thread fails if that has just been killed.
// The next wait reports its end, so such errors need no handling.
type tracer struct {
	first         Thread
	handler       Handler
	keepsPrograms bool
	ended         func(pid int, status unix.WaitStatus)
	threads       map[Thread]*state // only those that have some
}

// state is what is remembered of a thread between two stops.
type state struct {
	call     *Call // the one that it is in
	showNext bool  // see Call.ShowNext
	wait     *restartedWait
}

// attach also tries the one request that is younger than the rest. It is too late to
// find that missing once the filter is installed.
func (t *tracer) attach() error {
	if err := ptrace(unix.PTRACE_SEIZE, t.first, 0, options); err != nil {
		return fmt.Errorf("%w (a debugger is attached, or Yama's ptrace_scope or a security profile forbids it)", err)
	}
	if err := ptrace(unix.PTRACE_INTERRUPT, t.first, 0, 0); err != nil {
		return err
	}
	_, status, err := await(t.first)
	if err != nil {
		return err
	}
	if _, err := t.first.syscallInfo(); err != nil {
		return errors.Join(fmt.Errorf("PTRACE_GET_SYSCALL_INFO takes Linux 5.3: %w", err), ptrace(unix.PTRACE_DETACH, t.first, 0, 0))
	}
	t.stopped(t.first, status)
	return nil
}

// await waits only for what the calling thread traces.
func await(which Thread) (Thread, unix.WaitStatus, error) {
	for {
		var status unix.WaitStatus
		id, err := unix.Wait4(int(which), &status, unix.WALL|unix.WNOTHREAD, nil)
		if err != unix.EINTR {
			return Thread(id), status, err
		}
	}
}

// run returns when no thread is left.
func (t *tracer) run() {
	const anyThread = -1
	for {
		thread, status, err := await(anyThread)
		if err != nil {
			return
		}
		if !status.Exited() && !status.Signaled() {
			t.stopped(thread, status)
			continue
		}
		delete(t.threads, thread)
		if thread == t.first && t.ended != nil {
			t.ended(int(thread), status)
			t.ended = nil // its number may be used again
		}
	}
}

// stopped deals with a stop, and lets the thread go on.
func (t *tracer) stopped(thread Thread, status unix.WaitStatus) {
	signal, event := unix.Signal(status>>8&0xff), int(status>>16)
	if event == unix.PTRACE_EVENT_EXEC {
		t.renumber(thread)
	}
	s := t.threads[thread]
	if s == nil {
		s = &state{}
	}

	request, deliver := unix.PTRACE_CONT, unix.Signal(0)
	switch {
	case event == unix.PTRACE_EVENT_SECCOMP, signal == syscallStop:
		t.atCall(thread, s)
	case event == unix.PTRACE_EVENT_STOP && signal != unix.SIGTRAP:
		request = unix.PTRACE_LISTEN // it stays stopped until SIGCONT, as its parent expects
	case event == unix.PTRACE_EVENT_STOP: // it is new, or its process has had SIGCONT
		s.restartWait(thread)
	case event == 0:
		deliver = t.atSignal(thread, s, signal)
	}

	if *s == (state{}) {
		delete(t.threads, thread)
	} else {
		t.threads[thread] = s
		if request == unix.PTRACE_CONT {
			request = unix.PTRACE_SYSCALL
		}
	}
	_ = ptrace(request, thread, 0, uintptr(deliver))
}

// renumber follows an exec, which gives a thread the ID of its process.
func (t *tracer) renumber(now Thread) {
	message, err := unix.PtraceGetEventMsg(int(now))
	if err != nil {
		return
	}
	s := t.threads[Thread(message)]
	delete(t.threads, Thread(message))
	t.threads[now] = s
}

func (t *tracer) atCall(thread Thread, s *state) {
	info, err := thread.syscallInfo()
	if err != nil {
		return
	}
	if info.op == unix.PTRACE_SYSCALL_INFO_SECCOMP && info.data != traceMark {
		// Another filter asks for a tracer, and without us would get ENOSYS.
		_ = thread.skipCall() // where it cannot be skipped, the sandbox still judges it
	}
	if info.op != unix.PTRACE_SYSCALL_INFO_EXIT {
		// A call can stop twice on its way in, and the second stop is the filter's.
		s.call = newCall(thread, info)
		s.call.wanted = s.showNext || info.op == unix.PTRACE_SYSCALL_INFO_SECCOMP
		if t.keepsPrograms {
			s.call.keepProgram()
		}
		s.wait = s.wait.entering(s.call)
		return
	}
	call := s.call
	s.call = nil
	if call == nil {
		return
	}
	call.Result, call.Errno = info.result()
	if call.Errno != unix.EINTR {
		s.wait = nil
	}
	if call.wanted {
		t.handler(call)
		s.showNext = call.ShowNext
	}
}

// atSignal returns the signal to deliver.
func (t *tracer) atSignal(thread Thread, s *state, signal unix.Signal) unix.Signal {
	if signal == unix.SIGSYS {
		if call := thread.trappedCall(); call != nil {
			// If the errno cannot be set, the signal must end what would take the call for a success.
			if thread.fail(call.Errno) != nil {
				return signal
			}
			t.handler(call)
			return 0
		}
	}
	s.restartWait(thread)
	return signal
}
