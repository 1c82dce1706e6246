// Package sandbox confines a Go program as stepdown's [sandbox] table confines a
// service: its files, sockets, ports and signals with Landlock, and its system calls
// with a seccomp filter. It needs no privilege.
//
//	err := sandbox.Confine(sandbox.Policy{Read: []string{"/srv/www"}, Write: []string{"/data"}})
//
// Descriptors that are open already stay usable. A program that starts as root
// should drop with package creds first.
package sandbox

import (
	"errors"
	"fmt"
	"log"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/launcher/internal/sandbox"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// A Policy says what stays allowed. Its fields are the keys of [sandbox], and the zero
// value is an empty table: the system's programs, libraries and /etc, the program's own
// file and its standard streams, and any port.
type Policy struct {
	// Read, Write and Execute are absolute paths. A directory includes all below it, and
	// Write and Execute include reading. A path may be missing if "-" is before it.
	Read, Write, Execute []string
	// Unix are the sockets that may be reached by path, or their directories. With nil
	// there is no rule. An empty slice leaves the logs, the name services and NOTIFY_SOCKET.
	Unix []string
	// These are TCP and UDP ports. With nil there is no rule, and an empty slice allows none.
	Bind, Connect, BindUDP, ConnectUDP []uint16
	// AllowSyscalls takes groups, such as "io_uring", or single calls off the refused list.
	AllowSyscalls []string

	NoSystem bool // system = false
	NoAudit  bool // audit = false

	// BestEffortFor lists the rules that may go unenforced on a kernel that lacks them:
	// "tcp", "udp" or "unix". With BestEffort any may, even all. Each gets a warning.
	BestEffortFor []string
	BestEffort    bool

	// Warn receives each warning. If it is nil, they go to the standard logger.
	Warn func(message string)
}

// ErrIncomplete marks an error after which the process may be partly confined, and
// should exit. After any other error of Confine, nothing has changed.
var ErrIncomplete = sandbox.ErrIncomplete

// Confine binds every thread of this process, and all that it starts, for good. It then
// tries what each kind of rule must refuse, on the calling thread and on an older one. A
// second call can only take more away.
//
// If the kernel cannot enforce the policy, the error matches [errors.ErrUnsupported].
// Files take Linux 5.13, or 7.0 in a program that links cgo; TCP ports 6.7; Unix sockets
// 7.1; and UDP ports 7.2. Signals and abstract sockets are confined from 7.0.
func Confine(p Policy) error {
	table, err := p.table()
	if err != nil {
		return err
	}
	self, err := creds.Current()
	if err != nil {
		return err
	}
	warnings, err := sandbox.ConfineProcess(table, sandbox.UserOf(self), start.Trust(self))
	for _, warning := range warnings {
		p.warn(warning)
	}
	return err
}

func (p Policy) warn(message string) {
	if p.Warn == nil {
		log.Print("warning: ", message)
		return
	}
	p.Warn(message)
}

func (p Policy) table() (*config.Sandbox, error) {
	for _, name := range slices.Concat(p.Read, p.Write, p.Execute, p.Unix) {
		if !strings.HasPrefix(strings.TrimPrefix(name, "-"), "/") {
			return nil, fmt.Errorf("sandbox: %q is not an absolute path", name)
		}
	}
	if slices.Contains(p.Connect, 0) || slices.Contains(p.ConnectUDP, 0) {
		return nil, errors.New("sandbox: port 0 cannot be connected to; a nil list allows every port")
	}
	for _, word := range p.BestEffortFor {
		if !slices.Contains([]string{"tcp", "udp", "unix"}, word) {
			return nil, fmt.Errorf(`sandbox: BestEffortFor takes "tcp", "udp" and "unix", not %q`, word)
		}
	}
	return &config.Sandbox{
		Read: paths(p.Read), Write: paths(p.Write), Execute: paths(p.Execute), Unix: rule(paths(p.Unix)),
		Bind: rule(p.Bind), Connect: rule(p.Connect), BindUDP: rule(p.BindUDP), ConnectUDP: rule(p.ConnectUDP),
		AllowSyscalls: p.AllowSyscalls, System: !p.NoSystem, NoAudit: p.NoAudit,
		BestEffort: p.BestEffort, BestEffortFor: p.BestEffortFor,
	}, nil
}

// paths keeps nil and empty apart.
func paths(names []string) []config.SandboxPath {
	if names == nil {
		return nil
	}
	list := make([]config.SandboxPath, len(names))
	for i, name := range names {
		list[i].Path, list[i].Optional = strings.CutPrefix(name, "-")
	}
	return list
}

func rule[T config.SandboxPath | uint16](list []T) *[]T {
	if list == nil {
		return nil
	}
	return &list
}
