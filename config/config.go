// Package config turns the bytes of stepdown's TOML files into a checked
// Config. It opens no file itself, and changes nothing.
//
// Each field is the key of the same name in docs/config.md.
package config

import (
	"net/netip"
	"syscall"
	"time"

	"github.com/stepdown-project/stepdown/creds/model"
)

// A Config describes one launch. Start from Default or Parse, apply any
// overrides, then call Check. A nil pointer is a key that was not given.
type Config struct {
	// Command, like every command of a Config, may hold a marker for each
	// { words = "NAME" }. See ExpandWords and ShowWords.
	Command   []string
	Arguments *Arguments

	User                   string
	Group                  string
	Groups                 []string
	UID                    *model.UID // replaces the account's
	GID                    *model.GID
	GroupsOf               []string // paths, or patterns as in path.Match
	ProvideAccount         bool
	AccountGroups          *bool
	InheritGroups          bool
	Lookup                 string // "auto", "files" or "nss"
	Temporary              bool   // drop = "temporary"
	ContinueIfUnprivileged bool   // if_unprivileged = "continue"

	Capabilities         model.CapSet
	OptionalCapabilities model.CapSet
	LimitBoundingSet     bool
	NoNewPrivileges      *bool
	GuardTerminal        bool
	OwnTerminal          bool // terminal = "own"
	Sandbox              *Sandbox

	Login             bool
	Session           bool    // implies Login
	Shell             string  // -s: it replaces the account's shell
	ShellText         *string // -c: the shell runs it, and Command is empty
	LoginShell        bool    // the command is a shell that gets a dash before its name; no key sets it
	Priorities        Priorities
	Workdir           string
	Umask             *Mode
	CloseFDs          bool
	IgnoreSignals     []syscall.Signal
	ParentDeathSignal syscall.Signal // 0: none

	Env         Env
	Limits      []Limit
	Directories []Directory
	Sockets     []Socket
	Output      Output
	Before      []Hook
	Supervise   *Supervise
	Ready       *Ready
	Health      *Health
	Reload      *Reload

	After    []string  // what the service Main waits for
	Services []Service // sorted by name
	Jobs     []Job     // sorted by name
	Skipped  []string  // the services and jobs that if or unless rule out; no After or ThenReload names them

	// Beside is the service or job whose sandbox this launch borrows. No key sets
	// it: see InSandbox and JobAlone.
	Beside *Config

	argumentsAt int      // where ${@} stood in Command; 0: nowhere
	displaced   []string // the file's command, if the user's replaced it with no [arguments] to ask
	doubled     bool     // the user's first argument repeats the command's
	whole       *Config  // see Whole
	source      source
}

// A Mode holds permission bits as chmod takes them, up to 0o7777.
type Mode uint32

// Env is the [env] table. Set, Secrets and Defaults are sorted by name.
type Env struct {
	Clear    bool
	Keep     []string
	Files    []string
	File     []EnvFile
	Set      []Var
	FileVars []string // names and patterns; one that starts with "!" is an exception
	Secrets  []Var    // each value is a path
	Defaults []Var
	Unset    []string // names and patterns

	// Session holds what a session's files give, in order. No key sets it.
	Session []Var

	// Own is applied last. ForMember and JobAlone set it.
	Own OwnEnv

	// SecretsOptional makes a missing secret a warning. No key sets it: it is for
	// a command that [arguments] has told from the service.
	SecretsOptional bool
}

// An EnvFile is one [[env.file]] table.
type EnvFile struct {
	Path     string
	Format   string // "shell", "systemd", "docker", "compose" or, as files reads, ""
	Optional bool
}

// A Var is a named string.
type Var struct{ Name, Value string }

// A Limit is one key of [limits]. Unlimited is the largest uint64.
type Limit struct {
	Name       string
	Resource   int
	Soft, Hard uint64
}

// A Directory is one [[directory]] table.
type Directory struct {
	Path      string
	Mode      *Mode
	Recursive Recursion
	Optional  bool
	Owner     string // "USER", "USER:GROUP" or, for the service's, ""
	KeepGroup bool
}

// Recursion says when the contents of a Directory change owner too.
type Recursion string

// The values of the key recursive.
const (
	RecurseNever  Recursion = "false"
	RecurseAlways Recursion = "true"
	RecurseAuto   Recursion = "auto"
)

// A Socket is one [[socket]] table.
type Socket struct {
	Name   string
	Listen Address
	Mode   *Mode
}

// An Address is the URL of a socket or of a probe's target.
type Address struct {
	Scheme string // "tcp", "udp", "http", "unix" or "file"
	Host   string // as written, without brackets; "" is every address
	Port   uint16
	Path   string // a unix path that starts with @ is abstract
	URL    string // as it was written
}

// String returns the URL as it was written.
func (a Address) String() string { return a.URL }

// IP returns Host if it is a literal address, and otherwise the zero Addr.
func (a Address) IP() netip.Addr {
	ip, _ := netip.ParseAddr(a.Host)
	return ip.Unmap()
}

// Output is the [output] table. An empty path leaves the stream alone.
type Output struct{ Stdout, Stderr string }

// A Hook is one [[before]] table. It has one of Command, Script and Folder.
type Hook struct {
	Name    string
	Command []string
	Script  string
	Folder  string
	// Arguments are the user's, which a Script gets as its own.
	Arguments []string

	Workdir  string
	Exports  bool
	Optional bool
	AsRoot   bool
	Timeout  time.Duration // 0: none
	Creates  string
	// StopTimeout is the time from a stop signal to KILL. 0: none.
	StopTimeout time.Duration

	argumentsAt    int      // where ${@} stood in Command; 0: nowhere
	at             position // of the table
	expandsToShell bool     // a ${...} is expanded into the text of a sh -c
}

// Supervise is the [supervise] table.
type Supervise struct {
	Restart         Restart
	RestartDelay    time.Duration
	RestartDelayMax time.Duration
	RestartLimit    int
	StopSignal      syscall.Signal
	StopDelay       time.Duration
	StopTimeout     time.Duration // or Never
	SignalGroup     bool
	SignalMap       map[syscall.Signal]syscall.Signal // to 0: dropped
	SuccessCodes    []int
	PIDFile         string
	Traceable       bool
	Prefix          bool // of the top level only
	Status          bool // of the top level only
}

// Reload is the [reload] table. It has one of Signal and Command.
type Reload struct {
	Signal  syscall.Signal
	Command []string
}

// Never is the StopTimeout of a Supervise that does not kill.
const Never time.Duration = -1

// Restart says which exits the supervisor answers with a new start.
type Restart string

// The values of the key restart.
const (
	RestartNo        Restart = "no"
	RestartOnFailure Restart = "on-failure"
	RestartAlways    Restart = "always"
)

// Ready is the [ready] table.
type Ready struct {
	Probe   Probe
	Timeout time.Duration // 0: none
}

// Health is the [health] table.
type Health struct {
	Probe    Probe
	Interval time.Duration
	Timeout  time.Duration
	Failures int
}

// A Probe is "exec", an address, a command or, as the zero value, "notify".
type Probe struct {
	Exec    bool
	Address Address
	Command []string
}

// Active reports whether the probe is something that a supervisor has to run.
func (p Probe) Active() bool { return p.Address.Scheme != "" || p.Command != nil }

// Default returns the config of an empty file.
func Default() *Config { return &Config{Lookup: "auto", GuardTerminal: true} }

// Supervised makes sure that c has a [supervise] table.
func (c *Config) Supervised() {
	if c.Supervise == nil {
		c.Supervise = defaultSupervise()
	}
}

func defaultSupervise() *Supervise {
	return &Supervise{
		Restart:         RestartNo,
		RestartDelay:    100 * time.Millisecond,
		RestartDelayMax: 30 * time.Second,
		RestartLimit:    5,
		StopSignal:      syscall.SIGTERM,
		StopTimeout:     30 * time.Second,
	}
}

// WantsNoNewPrivileges resolves no_new_privileges, whose default follows drop.
func (c *Config) WantsNoNewPrivileges() bool {
	if c.NoNewPrivileges != nil {
		return *c.NoNewPrivileges
	}
	return !c.Temporary
}

// WantsAccountGroups resolves account_groups, whose default follows group.
func (c *Config) WantsAccountGroups() bool {
	if c.AccountGroups != nil {
		return *c.AccountGroups
	}
	return c.Group == ""
}
