package refusals

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/watch"
	"github.com/stepdown-project/stepdown/launcher/internal/sandbox"
)

// A judge blames the sandbox for a failed call only if two things hold: no rule
// allows the call, and the kernel would allow it to the watcher, which is the same
// user with no sandbox.
type judge struct {
	subject
	pinned       map[string]fileID // what each grant's path was when the run began
	own          model.State
	programFiles func(string) []string
	isWatched    func(pid int) bool
}

// A failure is a call that Landlock may have refused.
type failure struct {
	call     string
	attempts []watch.Attempt
	errno    unix.Errno
	named    string // the path of an open, as it was written
	creds    model.State
}

const noRule = "no rule can allow that"

func (j *judge) refusals(f failure) []refusal {
	if len(f.attempts) == 0 {
		return nil
	}
	first := f.attempts[0]
	switch first.Act {
	case watch.BindTCP:
		return j.port(f, sandbox.Bind, "bind TCP port %d")
	case watch.ConnectTCP:
		return j.port(f, sandbox.Connect, "connect to TCP port %d")
	case watch.BindUDP:
		return j.port(f, sandbox.BindUDP, "bind UDP port %d")
	case watch.ConnectUDP:
		return j.udpPeer(f)
	case watch.BindAbstract:
		return nil
	case watch.ConnectAbstract:
		return j.abstractSocket(f)
	case watch.Signal:
		return j.signal(f)
	}
	return j.files(f)
}

func (j *judge) port(f failure, key sandbox.PortKey, verb string) []refusal {
	port := f.attempts[0].Address.Port()
	if f.errno != unix.EACCES || j.Rules.AllowsPort(key, port) {
		return nil
	}
	return []refusal{{"may not " + fmt.Sprintf(verb, port), allowWith(string(key), strconv.Itoa(int(port)))}}
}

// udpPeer allows for getaddrinfo, which connects to each of its answers to put them in
// order, and sends nothing. Only some of those connects can be told from a client's.
func (j *judge) udpPeer(f failure) []refusal {
	const dnsPort, muslsPort = 53, 65535
	peer := f.attempts[0].Address
	if f.call != "connect" || peer.Port() == dnsPort {
		return j.port(f, sandbox.ConnectUDP, "send to UDP port %d")
	}
	if peer.Addr().IsUnspecified() || peer.Port() == 0 || peer.Port() == muslsPort {
		return nil
	}
	return j.port(f, sandbox.ConnectUDP, "connect to UDP port %d (name lookups try that, and do without)")
}

func (j *judge) abstractSocket(f failure) []refusal {
	if f.errno != unix.EPERM || !j.Scoped {
		return nil
	}
	return []refusal{{
		"may not connect to the abstract socket @" + f.attempts[0].Path + ", which is outside the sandbox",
		noRule + ", so give the socket a path",
	}}
}

func (j *judge) signal(f failure) []refusal {
	target := f.attempts[0].Target
	if f.errno != unix.EPERM || !j.Scoped || j.isWatched(target) || unix.Kill(target, 0) != nil {
		return nil
	}
	whom := fmt.Sprintf("process group %d", -target)
	if target > 0 {
		status, _ := watch.Thread(target).Status() // if it is hidden, its number will do
		whom = fmt.Sprintf("%s (pid %d)", cmp.Or(status.Name, "a process"), target)
	}
	return []refusal{{"may not signal " + whom + ", which is outside the sandbox", noRule}}
}

// refusedCall is for one that the filter has stopped, so there is no doubt.
func (j *judge) refusedCall(call string) refusal {
	word := confinement.GroupOf(call)
	if word == "" { // before Linux 6.2 the filter stands in for Landlock here
		return refusal{"may not truncate a file with " + call + " on this kernel", allowWith("allow_syscalls", strconv.Quote(confinement.Truncate))}
	}
	return refusal{"may not call " + call, allowWith("allow_syscalls", strconv.Quote(word))}
}

func unreadable(name string) refusal {
	return refusal{
		"was refused something, but the memory of " + name + " cannot be read, so neither can its paths and ports",
		"it is not dumpable, or has changed its user",
	}
}

func allowWith(key, value string) string { return "allow it with " + key + " = [" + value + "]" }

// standsFor reports whether the kernel's answers to the watcher hold for a thread too.
func (j *judge) standsFor(thread model.State) bool {
	sameIDs := thread.UID == j.own.UID && thread.GID == j.own.GID && slices.Equal(thread.Groups, j.own.Groups)
	return sameIDs && thread.Effective == j.own.Effective
}
