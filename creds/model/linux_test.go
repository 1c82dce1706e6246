package model_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/creds/model"
)

// facts returns what a case can ask for, such as "uid=0,1,0" or "P=all".
func facts(s model.State, result model.Result) []string {
	set := func(name string, caps model.CapSet) string {
		return name + "=" + strings.Replace(caps.String(), "all but ", "all-", 1)
	}
	return []string{
		string(result), "uid=" + outcome(model.Linux(), s.UID, model.OK), "gid=" + outcome(model.Linux(), s.GID, model.OK),
		set("P", s.Permitted), set("E", s.Effective), set("I", s.Inheritable), set("A", s.Ambient), set("B", s.Bounding),
		fmt.Sprintf("bits=%#x", s.Securebits), fmt.Sprint("dumpable=", !s.Undumpable),
	}
}

type linuxCase struct{ rule, calls, want string }

func checkLinux(t *testing.T, start model.State, cases []linuxCase) {
	t.Helper()
	for _, tt := range cases {
		t.Run(tt.rule, func(t *testing.T) {
			got := facts(play(t, model.Linux(), start, tt.calls))
			for want := range strings.FieldsSeq(tt.want) {
				if !slices.Contains(got, want) {
					t.Errorf("%s gives %v, want %s", tt.calls, got, want)
				}
			}
		})
	}
}

const (
	keepCaps   = "prctl(PR_SET_KEEPCAPS,1) "
	noNewPrivs = "prctl(PR_SET_NO_NEW_PRIVS,1) "
	noFixup    = "prctl(PR_SET_SECUREBITS,4) "
	noCaps     = "capset(none,none,none) "
	raiseKill  = "capset(all,all,kill) prctl(PR_CAP_AMBIENT_RAISE,kill) "
	fileCaps   = "chown,dac_override,dac_read_search,fowner,fsetid,linux_immutable,mknod,mac_override"
)

func TestCapabilitiesFollowUIDs(t *testing.T) {
	checkLinux(t, model.Root(), []linuxCase{
		{"losing uid 0 clears all but inheritable", raiseKill + "setuid(1)", "P=none E=none A=none I=kill B=all"},
		{"keepcaps keeps permitted only", keepCaps + raiseKill + "setuid(1)", "P=all E=none A=none"},
		{"keepcaps keeps what was raised again", keepCaps + "seteuid(1) capset(all,kill,none) setresuid(1,1,1)", "E=kill"},
		{"leaving effective 0", "seteuid(1)", "P=all E=none"},
		{"returning to effective 0", "seteuid(1) seteuid(0)", "E=all"},
		{"no fixup", noFixup + raiseKill + "setuid(1) setfsuid(0)", "P=all E=all A=kill"},
		{"between other uids", keepCaps + "setuid(1) prctl(PR_SET_KEEPCAPS,0) " + raiseKill + "setuid(2)", "P=all E=all A=kill"},
		{"gids have no effect", "setgid(1)", "P=all E=all"},
		{"fs uid leaves 0", "setfsuid(1)", "E=all-" + fileCaps},
		{"fs uid returns by setfsuid", "setfsuid(1) setfsuid(0)", "E=all"},
		{"fs uid returns by seteuid", "setfsuid(1) seteuid(0)", "uid=0,0,0 E=all-" + fileCaps},
		{"fs uid leaves by seteuid", "seteuid(1) setfsuid(0) seteuid(1)", "uid=0,1,0 E=" + fileCaps},
		{"uid 0 is not the privilege", "capset(all,all-setuid,none) setuid(1)", "EPERM"},
		{"gids need their own capability", "capset(all,all-setgid,none) setgid(1)", "EPERM"},
		{"kill needs its own capability", "capset(all,all-kill,none) kill(1)", "EPERM"},
	})
}

func TestCapabilityCalls(t *testing.T) {
	checkLinux(t, model.Root(), []linuxCase{
		{"permitted cannot grow", noCaps + "capset(kill,none,none)", "EPERM"},
		{"effective stays within permitted", "capset(kill,chown,none)", "EPERM"},
		{"inheritable from permitted", "capset(kill,none,none) capset(kill,none,kill)", "ok I=kill"},
		{"inheritable beyond permitted", "capset(kill,kill,none) capset(kill,kill,chown)", "EPERM"},
		{"inheritable with setpcap", "capset(setpcap,setpcap,none) capset(none,none,chown)", "ok I=chown"},
		{"inheritable beyond bounding", "prctl(PR_CAPBSET_DROP,kill) capset(all,all,kill)", "EPERM B=all-kill"},
		{"bounding needs setpcap", noCaps + "prctl(PR_CAPBSET_DROP,kill)", "EPERM"},
		{"ambient needs inheritable", "prctl(PR_CAP_AMBIENT_RAISE,kill)", "EPERM"},
		{"ambient needs permitted", "capset(none,none,kill) prctl(PR_CAP_AMBIENT_RAISE,kill)", "EPERM"},
		{"ambient can be forbidden", "prctl(PR_SET_SECUREBITS,0x40) " + raiseKill, "EPERM"},
		{"ambient follows inheritable", raiseKill + "capset(all,all,none)", "A=none"},
		{"ambient lowered", raiseKill + "prctl(PR_CAP_AMBIENT_LOWER,kill)", "A=none I=kill"},
		{"ambient cleared", raiseKill + "prctl(PR_CAP_AMBIENT_CLEAR_ALL)", "A=none I=kill"},
		{"securebits need setpcap", noCaps + noFixup, "EPERM"},
		{"interpreter bits do not", noCaps + "prctl(PR_SET_SECUREBITS,0x100)", "ok"},
		{"unknown securebit", "prctl(PR_SET_SECUREBITS,0x1000)", "EPERM"},
		{"locked securebit", "prctl(PR_SET_SECUREBITS,3) prctl(PR_SET_SECUREBITS,2)", "EPERM"},
		{"a lock stays", "prctl(PR_SET_SECUREBITS,3) prctl(PR_SET_SECUREBITS,1)", "EPERM"},
		{"locked keepcaps", "prctl(PR_SET_SECUREBITS,0x20) " + keepCaps, "EPERM"},
	})
	for _, op := range []model.Op{model.OpAmbientRaise, model.OpAmbientLower, model.OpBoundingDrop} {
		if _, result := model.Linux().Apply(model.Root(), model.Call{Op: op, Cap: 63}); result != model.EINVAL {
			t.Errorf("%s of an unknown capability gives %s", op, result)
		}
	}
}

func TestLinuxExec(t *testing.T) {
	ambientUser := keepCaps + "setuid(1) " + raiseKill
	checkLinux(t, model.Root(), []linuxCase{
		{"saved root is lost", "setresuid(1,1,0) exec()", "uid=1,1,1 P=none"},
		{"root is refilled", noCaps + "exec()", "P=all E=all"},
		{"up to the bounding set", "prctl(PR_CAPBSET_DROP,kill) exec()", "P=all-kill"},
		{"unless root is not special", "prctl(PR_SET_SECUREBITS,1) exec()", "P=none bits=0x1"},
		{"real root is refilled", "seteuid(1) " + noCaps + "exec()", "uid=0,1,1 P=all E=none dumpable=false"},
		{"ambient survives", ambientUser + "exec()", "P=kill E=kill A=kill bits=0x0"},
		{"ambient survives split IDs", raiseKill + "seteuid(1) exec()", "E=kill A=kill"},
		{"set-uid clears ambient", ambientUser + "exec(setuid=2)", "P=none A=none I=kill"},
		{"set-gid clears ambient", ambientUser + "exec(setgid=2)", "A=none"},
		{"but not for a held group", "setgroups(2) " + ambientUser + "exec(setgid=2)", "A=kill"},
		{"set-uid root", "setuid(1) exec(setuid=0)", "uid=1,0,0 P=all E=all"},
		{"no_new_privs voids set-ID bits", noNewPrivs + "setuid(1) exec(setuid=0,setgid=2)", "uid=1,1,1 gid=0,0,0 P=none"},
		{"no_new_privs with split IDs", noNewPrivs + "seteuid(1) exec()", "uid=0,1,1"},
		{"no_new_privs hands back uid 0", noNewPrivs + "seteuid(1) " + noCaps + "exec()", "uid=0,0,0 P=none"},
	})
}

func TestDumpable(t *testing.T) {
	checkLinux(t, model.Root(), []linuxCase{
		{"effective uid", "seteuid(1) seteuid(0)", "dumpable=false"},
		{"effective gid", "setegid(1)", "dumpable=false"},
		{"fs uid", "setfsuid(1)", "dumpable=false"},
		{"fs gid", "setfsgid(1)", "dumpable=false"},
		{"real, saved and groups", "setresuid(1,-1,2) setresgid(1,-1,2) setgroups(3)", "dumpable=true"},
		{"exec restores it", "setuid(1) exec()", "dumpable=true"},
		{"unless capabilities grow", noCaps + "exec()", "dumpable=false"},
	})
}

func TestUserNamespace(t *testing.T) {
	s, mapped := model.Root(), []model.Range{{First: 0, Count: 1}, {First: 10, Count: 2}}
	s.Namespace = &model.Namespace{UIDs: mapped, GIDs: mapped}
	checkLinux(t, s, []linuxCase{
		{"last mapped ID", "setgroups(11) setgid(11) setuid(11)", "ok uid=11,11,11"},
		{"past the range", "setuid(12)", "EINVAL"},
		{"before the range", "setresgid(-1,-1,9)", "EINVAL"},
		{"EINVAL before EPERM", noCaps + "setuid(12)", "EINVAL"},
		{"setfsuid ignores it", "setfsuid(12)", "ok uid=0,0,0"},
		{"unmapped group", "setgroups(12)", "EINVAL"},
		{"unmapped owner", "exec(setuid=10,setgid=12)", "ok uid=0,0,0"},
	})
	s.Namespace = &model.Namespace{UIDs: mapped, GIDs: mapped, DenySetgroups: true}
	checkLinux(t, s, []linuxCase{{"setgroups denied", "setgroups()", "EPERM"}})
	s.Namespace = &model.Namespace{UIDs: mapped}
	checkLinux(t, s, []linuxCase{{"no gid map", "setgroups()", "EPERM"}})
}

func TestProcessLimit(t *testing.T) {
	s := model.Root()
	s.OverNPROC = []model.UID{0, 1}
	checkLinux(t, s, []linuxCase{
		{"exec fails and not setuid", "setuid(1) exec()", "EAGAIN uid=1,1,1"},
		{"only the real uid counts", "seteuid(1) exec()", "ok"},
		{"another user", "setuid(2) exec()", "ok"},
		{"root is exempt", "setreuid(1,-1) setuid(0) exec()", "ok"},
	})
}
