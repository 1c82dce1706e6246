package config

import (
	"fmt"
	"math"
	"strings"
)

// Sandbox is the [sandbox] table.
type Sandbox struct {
	Read, Write, Execute []SandboxPath
	System               bool
	Bind, Connect        *[]uint16 // nil: no rule
	AllowSyscalls        []string
	BestEffort           bool
}

// A SandboxPath is a file or a directory that a Sandbox opens.
type SandboxPath struct {
	Path     string
	Optional bool // it was written with a "-" before it, and may be missing
}

// Sandboxed makes sure that c has a [sandbox] table.
func (c *Config) Sandboxed() {
	if c.Sandbox == nil {
		c.Sandbox = &Sandbox{System: true}
	}
}

func readSandbox(t *table, s *Sandbox) {
	t.with("read", func(v value) { s.Read = listOf(v, `["/srv/www"]`, value.sandboxPath) })
	t.with("write", func(v value) { s.Write = listOf(v, `["/tmp"]`, value.sandboxPath) })
	t.with("execute", func(v value) { s.Execute = listOf(v, `["/opt/app"]`, value.sandboxPath) })
	t.with("system", func(v value) { s.System = v.boolean() })
	t.with("bind", func(v value) { s.Bind = v.ports(0) }) // binding to 0 asks for any free port
	t.with("connect", func(v value) { s.Connect = v.ports(1) })
	t.with("allow_syscalls", func(v value) { s.AllowSyscalls = listOf(v, `["io_uring"]`, value.word) })
	t.with("best_effort", func(v value) { s.BestEffort = v.boolean() })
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
	return new(listOf(v, "[8080]", func(v value) uint16 { return uint16(v.number(least, math.MaxUint16)) }))
}
