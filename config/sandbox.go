package config

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// Sandbox is the [sandbox] table.
type Sandbox struct {
	Mode                 SandboxMode
	Read, Write, Execute []SandboxPath
	System               bool
	Bind, Connect        *[]uint16      // TCP ports. nil: no rule
	BindUDP, ConnectUDP  *[]uint16      // nil: no rule
	Unix                 *[]SandboxPath // nil: no rule
	AllowSyscalls        []string
	BestEffort           bool     // best_effort = true
	BestEffortFor        []string // best_effort as a list: "tcp", "udp" or "unix"
	NoDirectories        bool     // directories = false
	NoAudit              bool     // audit = false
}

// A SandboxMode says whether a Sandbox is enforced, and whether it reports.
type SandboxMode string

// The values of the key mode. "enforce" is the zero value.
const (
	SandboxEnforce SandboxMode = ""
	SandboxExplain SandboxMode = "explain"
	SandboxOff     SandboxMode = "off"
)

// A SandboxPath is a file or a directory that a Sandbox opens.
type SandboxPath struct {
	Path     string
	Optional bool // it was written with a "-" before it, and may be missing
}

// Confines reports whether there is a sandbox, and it is not off.
func (s *Sandbox) Confines() bool { return s != nil && s.Mode != SandboxOff }

// Explains reports whether there is a sandbox, and it names its refusals.
func (s *Sandbox) Explains() bool { return s != nil && s.Mode == SandboxExplain }

// IsBestEffort reports whether the rules of a kind, "tcp", "udp" or "unix", may
// go unenforced on a kernel that lacks them.
func (s *Sandbox) IsBestEffort(kind string) bool {
	return s.BestEffort || slices.Contains(s.BestEffortFor, kind)
}

// Sandboxed makes sure that c has a [sandbox] table.
func (c *Config) Sandboxed() {
	if c.Sandbox == nil {
		c.Sandbox = defaultSandbox()
	}
}

func defaultSandbox() *Sandbox { return &Sandbox{System: true} }

func readSandbox(t *table) *Sandbox {
	s := defaultSandbox()
	t.with("mode", func(v value) { s.Mode = v.sandboxMode() })
	t.with("read", func(v value) { s.Read = sparseListOf(v, `["/srv/www"]`, value.sandboxPath) })
	t.with("write", func(v value) { s.Write = sparseListOf(v, `["/tmp"]`, value.sandboxPath) })
	t.with("execute", func(v value) { s.Execute = sparseListOf(v, `["/opt/app"]`, value.sandboxPath) })
	t.with("unix", func(v value) { s.Unix = new(sparseListOf(v, `["/run/postgresql"]`, value.sandboxPath)) })
	t.with("system", func(v value) { s.System = v.boolean() })
	t.with("directories", func(v value) { s.NoDirectories = !v.boolean() })
	t.with("bind", func(v value) { s.Bind = v.ports(0) }) // binding to 0 asks for any free port
	t.with("connect", func(v value) { s.Connect = v.ports(1) })
	t.with("bind_udp", func(v value) { s.BindUDP = v.ports(0) })
	t.with("connect_udp", func(v value) { s.ConnectUDP = v.ports(1) })
	t.with("allow_syscalls", func(v value) { s.AllowSyscalls = sparseListOf(v, `["io_uring"]`, value.word) })
	t.with("audit", func(v value) { s.NoAudit = !v.boolean() })
	t.with("best_effort", func(v value) {
		if v.isArray() {
			s.BestEffortFor = sparseListOf(v, `["unix", "udp"]`, func(v value) string { return v.choice("tcp", "udp", "unix") })
		} else {
			s.BestEffort = v.boolean()
		}
	})
	return s
}

func (v value) sandboxMode() SandboxMode {
	mode := v.choice("enforce", "explain", "off")
	if mode == "enforce" {
		return SandboxEnforce
	}
	return SandboxMode(mode)
}

func (v value) sandboxPath() SandboxPath {
	s := v.word()
	path, optional := strings.CutPrefix(s, "-")
	if !strings.HasPrefix(path, "/") {
		v.fail(fmt.Sprintf("%q is not an absolute path", s), "start it with /, or with -/ if it may be missing")
	}
	return SandboxPath{path, optional}
}

func (v value) ports(least int64) *[]uint16 {
	return new(sparseListOf(v, "[8080]", func(v value) uint16 { return uint16(v.number(least, math.MaxUint16)) }))
}

// Sandboxes returns each [sandbox] table of c: the top level's, and those that
// services and jobs have of their own.
func (c *Config) Sandboxes() []*Sandbox {
	var all []*Sandbox
	if c.Sandbox != nil {
		all = append(all, c.Sandbox)
	}
	for _, m := range c.members() {
		if m.Sandbox != nil {
			all = append(all, m.Sandbox)
		}
	}
	return all
}
