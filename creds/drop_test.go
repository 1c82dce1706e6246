package creds_test

import (
	"syscall"
	"testing"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/creds/testdata/wire"
)

const (
	idCaps  = "+setuid,+setgid,+setpcap,+net_bind_service"
	nonRoot = "--reuid 900 --regid 900 --groups 900,901"
)

// starts are flags for setpriv, each giving a state that can drop.
var starts = map[string]string{
	"root":              "--groups 0,6",
	"inheritable":       "--inh-caps +kill,+net_bind_service",
	"ambient":           "--inh-caps +kill,+net_bind_service --ambient-caps +kill,+net_bind_service",
	"no_setuid_fixup":   "--securebits +no_setuid_fixup,+no_setuid_fixup_locked --inh-caps +kill --ambient-caps +kill",
	"noroot":            "--securebits +noroot --inh-caps " + idCaps + " --ambient-caps " + idCaps,
	"few capabilities":  "--bounding-set -all," + idCaps,
	"no_new_privs":      "--no-new-privs",
	"not root, capable": nonRoot + " --inh-caps " + idCaps + " --ambient-caps " + idCaps,
	"set-uid root":      "--ruid 900 --rgid 900 --clear-groups",
}

func eachStart(t *testing.T, test func(*probe, creds.Options)) {
	eachBuild(t, func(t *testing.T, b build) {
		for name, flags := range starts {
			for _, keep := range []model.CapSet{0, netBind} {
				t.Run(name+" keeping "+keep.String(), func(t *testing.T) {
					test(start{build: b, setpriv: flags}.run(t), creds.Options{Capabilities: keep})
				})
			}
		}
	})
}

func TestPermanentDropIsExactAndSurvivesExec(t *testing.T) {
	eachStart(t, func(p *probe, o creds.Options) {
		want := p.drop(app, o)
		p.refuses(permanent(creds.Identity{}, creds.Options{}), "does not hold CAP_SETGID or CAP_SETUID")
		p.must(wire.Request{Do: wire.Exec})
		p.is(want)
	})
}

func TestTemporaryDropAndRestore(t *testing.T) {
	eachStart(t, func(p *probe, o creds.Options) {
		p.roundTrip(app, o)
		p.refuses(restore, "before the change")
	})
}

func TestPermanentDropFromTemporaryState(t *testing.T) {
	eachStart(t, func(p *probe, o creds.Options) {
		p.must(temporary(creds.Identity{UID: 77, GID: 78}, creds.Options{}))
		o.LimitBounding, o.NoNewPrivs = true, true
		p.drop(app, o)
		p.refuses(restore, "before the change")
	})
}

func TestTemporaryDropParksAnIDThatWouldBeLost(t *testing.T) {
	p := start{}.run(t)
	p.must(temporary(app, creds.Options{}))
	first := p.mainThread()
	p.must(temporary(creds.Identity{UID: 77, GID: 78}, creds.Options{}))
	if got := p.mainThread(); got["Uid"] != "0 77 1500 77" || got["Gid"] != "0 78 1600 78" {
		t.Errorf("got %v, want 1500:1600 in the saved IDs", got)
	}
	p.must(restore)
	p.is(first)
}

func TestAlreadyTheTargetNeedsNoPrivilege(t *testing.T) {
	p := start{setpriv: "--reuid 1500 --regid 1600 --groups 1600,1700 --inh-caps +kill"}.run(t)
	p.drop(app, creds.Options{NoNewPrivs: true})
}

func TestOnlySetuidAndSetgidAreNeeded(t *testing.T) {
	start{setpriv: "--bounding-set -all,+setuid,+setgid"}.run(t).drop(app, creds.Options{NoNewPrivs: true})
}

func TestMostGroups(t *testing.T) {
	id := creds.Identity{UID: 1500, GID: 1600}
	for gid := range creds.GID(65536) {
		id.Groups = append(id.Groups, gid+1)
	}
	start{}.run(t).drop(id, creds.Options{})
}

func TestMissingCapabilityIsNamed(t *testing.T) {
	for _, c := range []struct{ flags, want, hint string }{
		{"--bounding-set -setuid", "cannot become uid 1500: this process does not hold CAP_SETUID", "--cap-add SETUID"},
		{"--bounding-set -setgid", "cannot set the groups: this process does not hold CAP_SETGID", "--cap-add SETGID"},
		{"--bounding-set -setgid --groups 1600,1700", "cannot take gid 1600", "--cap-add SETGID"},
		{"--bounding-set -setpcap", "cannot limit the bounding set", "--cap-add SETPCAP"},
		{"--bounding-set -net_bind_service", "cannot keep a capability", "--cap-add NET_BIND_SERVICE"},
		{"--securebits +keep_caps_locked", "a securebit forbids prctl(PR_SET_KEEPCAPS,1)", "SecureBits="},
	} {
		t.Run(c.flags, func(t *testing.T) {
			start{setpriv: c.flags}.run(t).refuses(permanent(app, everything), c.want, c.hint)
		})
	}
}

func TestUserNamespace(t *testing.T) {
	namespace := func(setgroups bool) start {
		ids := []syscall.SysProcIDMap{{Size: 1}, {ContainerID: 1500, HostID: 1500, Size: 500}}
		return start{attr: syscall.SysProcAttr{
			Cloneflags: syscall.CLONE_NEWUSER, UidMappings: ids, GidMappings: ids, GidMappingsEnableSetgroups: setgroups,
		}}
	}
	t.Run("unmapped", func(t *testing.T) {
		p := namespace(true).run(t)
		for want, id := range map[string]creds.Identity{
			"uid 2000": {UID: 2000, GID: 1600},
			"gid 1499": {UID: 1500, GID: 1499},
			"gid 5":    {UID: 1500, GID: 1600, Groups: []creds.GID{1600, 5}},
		} {
			p.refuses(permanent(id, creds.Options{}), want+" is not mapped", "/etc/subuid")
			p.refuses(temporary(id, creds.Options{}), want+" is not mapped")
		}
		p.drop(app, everything)
	})
	t.Run("setgroups denied", func(t *testing.T) {
		p := namespace(false).run(t)
		p.refuses(permanent(app, creds.Options{}), "denies setgroups", "keep the groups")
		held, err := creds.Current()
		p.check(err)
		// From inside, each group but root's reads as the overflow ID.
		id := creds.Identity{UID: 1500, GID: 1600}
		for _, gid := range held.Groups {
			if gid != 0 && (gid < 1500 || gid >= 2000) {
				gid = 65534
			}
			id.Groups = append(id.Groups, gid)
		}
		want := p.mainThread().afterPermanent(creds.Identity{UID: 1500, GID: 1600, Groups: held.Groups}, everything)
		p.must(permanent(id, everything))
		p.is(want)
	})
}
