// Package sandbox confines a service: its files, sockets, ports and signals with
// Landlock, and its system calls with a seccomp filter.
//
// New decides, before the drop. Check and Apply run as the user: Check before the
// launch changes anything, and Apply at every start of the service. Package
// confinement says what the config's words mean.
package sandbox

import (
	"slices"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// Rules are a [sandbox] table, cut to what this kernel enforces. They are plain data.
type Rules struct {
	Coverage               // by the names in the config
	AllowSyscalls []string // as in the config
	BestEffort    bool     // best_effort = true
	Audit         bool
	Explains      bool // mode = "explain"

	Landlock Version
	Seccomp  bool
	// PerThread says that each thread gets a sandbox of its own, with the same rules.
	// Scopes would then keep a thread from the children and the sockets of another.
	PerThread bool

	// Trust judges the symlinks in the rules' paths, and User is who will be confined.
	Trust safepath.Trust
	User  User

	// Applied is set by Apply. Its paths have no symlink in them, and include the
	// program's files and those behind the standard streams.
	Applied Coverage
}

// A User is who a confined service runs as.
type User struct {
	UID          model.UID
	IgnoresModes bool // it has a capability that lets it write others' files
}

// Coverage is what Landlock's rules allow. It goes by names, so it cannot know of a
// file that was replaced since its rule was made, or of a second mount.
type Coverage struct {
	Grants     []confinement.Grant
	LimitsUnix bool       // without it, any socket's path may be connected to
	Ports      []PortRule // a kind that is not here has no rule
}

// AllowsFile reports whether an access is allowed to a path with no symlink in it.
// With confinement.Connect it is to a socket, whose server is outside the sandbox.
func (c Coverage) AllowsFile(file string, a confinement.Access) bool {
	if a == confinement.Connect && !c.LimitsUnix {
		return true
	}
	return confinement.Covered(c.Grants, file, a)
}

// AllowsPort reports whether a use of a port is allowed.
func (c Coverage) AllowsPort(key PortKey, port uint16) bool {
	return !c.Limits(key) || slices.Contains(c.openPorts(key), port)
}

// Limits reports whether there is a rule of any of these kinds.
func (c Coverage) Limits(keys ...PortKey) bool {
	return slices.ContainsFunc(c.Ports, func(p PortRule) bool { return slices.Contains(keys, p.Key) })
}

// openPorts returns nil only if there is no rule.
func (c Coverage) openPorts(key PortKey) []uint16 {
	for _, p := range c.Ports {
		if p.Key == key {
			return append([]uint16{}, p.Open...)
		}
	}
	return nil
}

// Scoped reports whether signals and abstract sockets are kept inside the sandbox.
func (r *Rules) Scoped() bool { return r.Landlock >= withScopes && !r.PerThread }

// AlsoRead lets the service read files that a step of the launch has made for it,
// and whose names were not known when the rules were planned.
func (r *Rules) AlsoRead(files []string) {
	for _, file := range files {
		r.Grants = append(r.Grants, confinement.Grant{Path: file, Access: confinement.Read})
	}
}

// PinOwnSockets ties the rule for each [[socket]] to the file that has just been bound.
// Else the service could put a hard link to another socket at that name, and restart.
func (r *Rules) PinOwnSockets() {
	for i, g := range r.Grants {
		if g.Access == confinement.Connect && g.Origin == confinement.FromService {
			st := pathwalk.Look(g.Path).End.Stat
			r.Grants[i].Dev = uint64(st.Dev) //nolint:unconvert // its type varies
			r.Grants[i].Ino = st.Ino
		}
	}
}

// WithNotifySocket returns rules that also reach a supervisor's notify socket. The
// address is not taken from the service's environment, which an env file may have
// set. It returns nil for nil.
func (r *Rules) WithNotifySocket(address string) *Rules {
	if r == nil || !r.LimitsUnix {
		return r
	}
	wider := *r
	wider.Grants = slices.Concat(r.Grants, confinement.Own(confinement.Connect, address))
	return &wider
}
