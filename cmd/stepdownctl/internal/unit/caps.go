package unit

import (
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
)

// leastCapabilities goes by the config alone: the files that it names may not
// exist yet. What a root hook or a service that can regain privilege needs, it
// cannot know.
func (u *serviceUnit) leastCapabilities() (caps model.CapSet, known bool) {
	c := u.Config
	mayGain := !c.WantsNoNewPrivileges() && !c.LimitBoundingSet
	hasRootHook := slices.ContainsFunc(c.Before, func(h config.Hook) bool { return h.AsRoot })
	if c.Temporary || mayGain || hasRootHook {
		return 0, false
	}
	caps = c.Capabilities | c.OptionalCapabilities | model.Caps(model.CapSetUID, model.CapSetGID)
	need := func(wanted bool, list ...model.Cap) {
		if wanted {
			caps |= model.Caps(list...)
		}
	}
	need(c.LimitBoundingSet, model.CapSetPCap)
	need(u.reloads(), model.CapKill) // for ExecReload=
	need(len(c.Limits) > 0, model.CapSysResource)
	need(c.Session, model.CapSysResource, model.CapSysNice)
	// Only the top level's priorities can be above systemd's defaults.
	p := c.Priorities
	need(p.Nice != nil && *p.Nice < 0, model.CapSysNice)
	need(p.IOPriority != nil && p.IOPriority.Class == config.IORealtime, model.CapSysNice)
	need(p.OOMScoreAdj != nil && *p.OOMScoreAdj < 0, model.CapSysResource)
	need(c.ProvideAccount, model.CapChown, model.CapDACOverride, model.CapFowner) // the new files keep the old owners and modes
	for _, d := range c.Directories {
		need(true, model.CapChown, model.CapDACOverride)
		need(d.Mode != nil || isRecursive(d), model.CapFowner)
		isSetgid := d.Mode != nil && *d.Mode&0o2000 != 0
		hasOtherGroup := d.Owner != "" || d.KeepGroup // with its own, the user can set that bit
		need(isSetgid && hasOtherGroup, model.CapFSetID)
	}
	for _, s := range c.Sockets {
		need(s.Listen.Port > 0 && s.Listen.Port < 1024, model.CapNetBindService)
		need(strings.HasPrefix(s.Listen.Path, "/"), model.CapChown, model.CapDACOverride)
	}
	// The files may be the user's, as credentials are under User=.
	files := len(c.Env.Files) + len(c.Env.File) + len(c.Env.FileVars) + len(c.Env.Secrets) + len(c.GroupsOf)
	readsFiles := files > 0 || c.Session // Fedora's /etc/shadow has mode 0
	need(readsFiles && !caps.Has(model.CapDACOverride), model.CapDACReadSearch)
	return caps, true
}

func isRecursive(d config.Directory) bool { return d.Recursive != config.RecurseNever }
