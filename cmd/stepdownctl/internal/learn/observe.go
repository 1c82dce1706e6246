package learn

import (
	"errors"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/proctree"
	"github.com/stepdown-project/stepdown/internal/watch"
)

// An observer collects the needs of every run of the service.
type observer struct {
	isWatched func(pid int) bool

	mu sync.Mutex
	needs
	// unsettled has each thread's UDP connect that may yet turn out to send nothing.
	unsettled map[watch.Thread]udpConnect
}

type udpConnect struct {
	watch.Attempt
	socket uint64
}

func newObserver() *observer {
	return &observer{needs: newNeeds(), unsettled: map[watch.Thread]udpConnect{}}
}

// watchedCalls returns those that matter beyond their Attempts.
func watchedCalls() []string {
	calls := slices.AppendSeq([]string{"getsockname"}, maps.Keys(capabilitiesByCall))
	for _, group := range confinement.Groups() {
		calls = append(calls, group.Calls...)
	}
	return calls
}

// A stage is how far one run has come.
type stage uint8

const (
	launching stage = iota // it is still stepdown
	behindEnv              // it is the env of a #! line
	serving
)

// begin returns the Handler for one run.
func (o *observer) begin() watch.Handler {
	now := launching
	return func(call *watch.Call) {
		o.mu.Lock()
		defer o.mu.Unlock()
		attempts, err := call.Attempts()
		isExec := len(attempts) == 1 && attempts[0].Act == watch.Execute
		switch {
		case now != serving && isExec:
			now = o.command(call, attempts[0], now)
		case now == launching:
		case call.Trapped:
			o.note(`It was refused io_uring, as in a sandbox. If it cannot do without, set allow_syscalls = ["io_uring"] and learn again.`)
		case errors.Is(err, watch.ErrUnreadable):
			o.unreadable(call)
		default:
			o.call(call, attempts)
		}
	}
}

// conclude returns the needs. Nothing is added afterwards.
func (o *observer) conclude() needs {
	o.mu.Lock() // for good
	for _, connect := range o.unsettled {
		o.attempt(connect.Attempt, 0)
	}
	return o.needs
}

// command takes an exec that every sandbox allows, and returns the run's next stage.
func (o *observer) command(call *watch.Call, exec watch.Attempt, now stage) stage {
	if !gotPastPermission(call.Errno) {
		return now
	}
	files := programOf(call, exec)
	for _, file := range files {
		o.program[file] = true
	}
	if call.Errno != 0 { // a script with no #! line, which a shell is about to be given
		return now
	}
	if o.started.IsZero() {
		o.started = time.Now()
	}
	notify := call.Thread.Getenv("NOTIFY_SOCKET")
	if path.IsAbs(notify) {
		notify = realPath(notify)
	}
	o.ownSocket(notify)
	if slices.ContainsFunc(files, func(file string) bool { return path.Base(file) == "env" }) {
		return behindEnv
	}
	return serving
}

func gotPastPermission(exec unix.Errno) bool { return exec == 0 || exec == unix.ENOEXEC }

func programOf(call *watch.Call, exec watch.Attempt) []string {
	workdir, _ := call.Thread.Workdir() // needed only for a relative interpreter
	return programFiles(exec.Resolve(), workdir)
}

func (o *observer) unreadable(call *watch.Call) {
	status, _ := call.Thread.Status() // it is stopped, so it is there
	o.warn("the memory of " + status.Name + " could not be read, so rules are missing: " + watch.ErrUnreadable.Error() +
		"; run learn as root with CAP_SYS_PTRACE (in a container: --cap-add SYS_PTRACE)")
}

// call takes a call of the service's.
func (o *observer) call(call *watch.Call, attempts []watch.Attempt) {
	o.settleConnect(call)
	o.caps |= capabilitiesUsed(call.Name, call.Args, call.Errno, attempts)
	o.groupedCall(call.Name, call.CloneFlags(), call.Errno)
	if port := call.OwnPort(); port != 0 {
		o.ownPorts[port] = true
	}
	if o.opensOthersDescriptor(call) {
		return
	}
	for _, a := range attempts {
		switch {
		case a.Act == watch.Execute:
			o.exec(call, a)
		case a.Act == watch.OpenTerminal, a.Act == watch.Control && !a.IsDevice():
		case a.Act == watch.Signal:
			o.signal(a.Target, call.Errno)
		case a.Act == watch.ConnectUDP && call.Name == "connect" && a.Address.Port() != dnsPort:
			o.unsettled[call.Thread], call.ShowNext = udpConnect{a, call.Args[0]}, true
		default:
			o.attempt(a, call.Errno)
		}
	}
}

// settleConnect tells a UDP client from getaddrinfo, which puts its answers in order
// by connecting to each, asking for its own address, and closing or connecting again.
// It does without that in a sandbox.
func (o *observer) settleConnect(call *watch.Call) {
	connect, isUnsettled := o.unsettled[call.Thread]
	if !isUnsettled {
		return
	}
	onSocket := call.Args[0] == connect.socket
	if onSocket && call.Name == "getsockname" {
		call.ShowNext = true
		return
	}
	delete(o.unsettled, call.Thread)
	sentNothing := onSocket && (call.Name == "close" || call.Name == "connect")
	if !sentNothing {
		o.attempt(connect.Attempt, 0)
	}
}

func (o *observer) opensOthersDescriptor(call *watch.Call) bool {
	if call.Errno != 0 {
		return false
	}
	name := call.Named()
	if !strings.HasPrefix(name, "/proc/1/fd/") || o.isWatched(1) {
		return false
	}
	o.warn("the service opened " + name + ", which a sandbox shuts unless the service is PID 1; use /dev/stdout")
	return true
}

func (o *observer) exec(call *watch.Call, a watch.Attempt) {
	if !gotPastPermission(call.Errno) {
		return
	}
	files := programOf(call, a)
	for _, file := range files {
		o.add(use{runs, file}, "")
	}
	if len(files) == 0 {
		return
	}
	if status, err := call.Thread.Status(); err == nil {
		if warning := lostPrivilege(files[0], status.Creds); warning != "" {
			o.warn(warning)
		}
	}
}

func (o *observer) signal(target int, errno unix.Errno) {
	mayHaveOwnPIDs := o.calls["clone"] || o.calls["clone3"] || o.calls["unshare"]
	if errno != 0 || target <= 0 || mayHaveOwnPIDs || o.isWatched(target) {
		return
	}
	// One that has ended is no longer traced.
	if _, err := watch.Thread(target).Status(); err == nil && !proctree.IsZombie(target) {
		o.warn("the service signalled a process that is not its own, which no sandbox allows")
	}
}
