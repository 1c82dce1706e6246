package creds

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
)

const (
	maxGroups = 65536
	mapHint   = "use an ID that is listed in /proc/self/uid_map or gid_map; " +
		"a rootless container gets more through /etc/subuid and /etc/subgid"
)

// explain says why the model refuses a call, in terms of what the user can fix.
func explain(s model.State, call model.Call, result model.Result) error {
	if result == model.EINVAL {
		if len(call.Groups) > maxGroups {
			return fmt.Errorf("cannot set %d groups: the kernel takes at most %d", len(call.Groups), maxGroups)
		}
		if id, found := unmapped(s.Namespace, call); found {
			return fault.Hint(fmt.Errorf("%s is not mapped in this user namespace", id), mapHint)
		}
	}
	if result == model.EPERM {
		switch call.Op {
		case model.OpSetresuid:
			return needs(fmt.Sprintf("cannot become uid %d", call.UIDs[1]), model.CapSetUID)
		case model.OpSetresgid:
			return needs(fmt.Sprintf("cannot take gid %d", call.GIDs[1]), lackingForIDs(s)...)
		case model.OpSetgroups:
			if s.Permitted.Has(model.CapSetGID) {
				return fault.Hint(errors.New("cannot set the groups: this user namespace denies setgroups"),
					"keep the groups that the process has, or have newgidmap set up the namespace")
			}
			return needs("cannot set the groups", lackingForIDs(s)...)
		case model.OpBoundingDrop:
			return needs("cannot limit the bounding set", model.CapSetPCap)
		case model.OpCapset:
			if outside := call.Inheritable &^ (s.Bounding | s.Inheritable); outside != 0 {
				return needs("cannot keep a capability outside the bounding set", outside.List()...)
			}
		case model.OpSetKeepCaps, model.OpAmbientRaise:
			return fault.Hint(fmt.Errorf("cannot keep capabilities: a securebit forbids %s", call),
				"remove SecureBits= from the unit, or ask for no capabilities")
		}
	}
	return fmt.Errorf("%s would fail with %s", call, result)
}

// lackingForIDs names both capabilities at once if both are missing, which saves
// the user a second try.
func lackingForIDs(s model.State) []model.Cap {
	return (model.Caps(model.CapSetGID, model.CapSetUID) &^ s.Permitted).List()
}

func needs(what string, caps ...model.Cap) error {
	var names []string
	for _, c := range caps {
		names = append(names, strings.ToUpper(c.String()))
	}
	return fault.Hint(fmt.Errorf("%s: this process does not hold CAP_%s", what, strings.Join(names, " or CAP_")),
		"start as root with --cap-add "+strings.Join(names, " --cap-add ")+
			" (Kubernetes: securityContext.capabilities.add; systemd: CapabilityBoundingSet=)")
}

// unmapped returns the first of a call's IDs that the namespace lacks.
func unmapped(ns *model.Namespace, call model.Call) (string, bool) {
	if ns == nil {
		return "", false
	}
	lacks := func(ranges []model.Range, id uint32) bool {
		return !slices.ContainsFunc(ranges, func(r model.Range) bool { return id-r.First < r.Count })
	}
	gids := call.Groups
	switch call.Op {
	case model.OpSetresuid:
		return fmt.Sprintf("uid %d", call.UIDs[1]), lacks(ns.UIDs, uint32(call.UIDs[1]))
	case model.OpSetresgid:
		gids = call.GIDs[1:2]
	}
	for _, gid := range gids {
		if lacks(ns.GIDs, uint32(gid)) {
			return fmt.Sprintf("gid %d", gid), true
		}
	}
	return "", false
}
