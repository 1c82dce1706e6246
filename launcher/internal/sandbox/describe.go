package sandbox

import (
	"slices"
	"strconv"
	"strings"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/inert"
)

// A Description is the sandbox's part of a plan. It shows what is enforced, which with
// best_effort may be less than was asked. A nil list, null in JSON, is no rule.
type Description struct {
	LandlockABI     int      `json:"landlock_abi"`
	Read            []string `json:"read"`
	Write           []string `json:"write"`
	Execute         []string `json:"execute"`
	Unix            []string `json:"unix"`
	Bind            []uint16 `json:"bind"`
	Connect         []uint16 `json:"connect"`
	BindUDP         []uint16 `json:"bind_udp"`
	ConnectUDP      []uint16 `json:"connect_udp"`
	Scopes          bool     `json:"scopes"`
	RefusedSyscalls []string `json:"refused_syscalls"`
	Mode            string   `json:"mode"`
	Audit           bool     `json:"audit"`
}

// Description returns nil for nil.
func (r *Rules) Description() *Description {
	if r == nil {
		return nil
	}
	d := &Description{
		LandlockABI: int(r.Landlock), Scopes: r.Scoped(), Mode: "enforce", Audit: r.audits(),
		Bind: r.openPorts(Bind), Connect: r.openPorts(Connect), BindUDP: r.openPorts(BindUDP), ConnectUDP: r.openPorts(ConnectUDP),
	}
	if r.Explains {
		d.Mode = "explain"
	}
	if r.Landlock >= withFiles {
		d.Read, d.Write, d.Execute = r.pathsWith(confinement.Read), r.pathsWith(confinement.Write), r.pathsWith(confinement.Execute)
	}
	if r.LimitsUnix {
		d.Unix = r.pathsWith(confinement.Connect)
	}
	if r.Seccomp {
		d.RefusedSyscalls = []string{}
		for _, g := range confinement.Refused(r.AllowSyscalls) {
			d.RefusedSyscalls = append(d.RefusedSyscalls, g.Calls...)
		}
	}
	return d
}

func (r *Rules) pathsWith(a confinement.Access) []string {
	paths := []string{}
	for _, g := range withAccess(r.Grants, a) {
		if !slices.Contains(paths, g.Path) {
			paths = append(paths, g.Path)
		}
	}
	return paths
}

// String returns the sandbox's line among a plan's steps.
func (r *Rules) String() string {
	filter := "no seccomp filter"
	if r.Seccomp {
		filter = "a seccomp filter"
	}
	return "confine the service, with " + r.Landlock.String() + " and " + filter
}

// Lines returns the description as text.
func (d *Description) Lines() []string {
	lines := []string{
		"may read: " + pathsText(d.Read, "what it may write or run"),
		"may write: " + pathsText(d.Write, "its output"),
		"may run: " + pathsText(d.Execute, "its command"),
		"may bind: " + portsText("TCP", d.Bind) + "; " + portsText("UDP", d.BindUDP),
		"may connect to: " + portsText("TCP", d.Connect) + "; " + portsText("UDP", d.ConnectUDP),
		"may reach Unix sockets: " + pathsText(d.Unix, "its own"),
		"refused calls: " + callsText(d.RefusedSyscalls),
	}
	if d.Mode == "explain" {
		lines = append(lines, "each refusal is named on standard error")
	}
	return lines
}

func pathsText(paths []string, always string) string {
	if paths == nil {
		return "anything that the user may"
	}
	return inert.Text(strings.Join(append(slices.Clip(paths), always), ", "))
}

func portsText(protocol string, open []uint16) string {
	switch {
	case open == nil:
		return "any " + protocol + " port"
	case len(open) == 0:
		return "no " + protocol + " port"
	}
	numbers := make([]string, len(open))
	for i, port := range open {
		numbers[i] = strconv.Itoa(int(port))
	}
	return protocol + " " + strings.Join(numbers, ", ")
}

// callsText names the groups that have a refused call, and then those groups' other calls.
func callsText(refused []string) string {
	var groups, but []string
	for _, g := range confinement.Groups() {
		allowed := slices.DeleteFunc(slices.Clone(g.Calls), func(call string) bool { return slices.Contains(refused, call) })
		if len(allowed) < len(g.Calls) {
			groups = append(groups, g.Name)
			but = append(but, allowed...)
		}
	}
	switch {
	case len(groups) == 0:
		return "none"
	case len(but) == 0:
		return strings.Join(groups, ", ")
	}
	return strings.Join(groups, ", ") + "; but not " + strings.Join(but, ", ")
}

func groupNames(groups []confinement.Group) []string {
	var names []string
	for _, g := range groups {
		names = append(names, g.Name)
	}
	return names
}
