package model_test

import (
	"strings"
	"testing"
)

// An idCase is written for user IDs, and holds for the group twins too. The
// caller is privileged if the effective ID in from is 0. A fourth ID in want is
// a filesystem ID that differs from the effective one.
type idCase struct{ dialects, rule, from, calls, want string }

const (
	linuxes  = "linux linux-glibc2.0 "
	fromSysV = linuxes + "posix illumos sysv "
	withSave = fromSysV + "bsd4.4 freebsd "
	every    = withSave + "bsd4.3"
)

func idCases() []idCase {
	return []idCase{
		{withSave, "privileged setuid sets all", "1,0,3", "setuid(4)", "4,4,4"},
		{fromSysV, "setuid to real is temporary", "1,2,3", "setuid(1)", "1,1,3"},
		{fromSysV, "setuid to saved is temporary", "1,2,3", "setuid(3)", "1,3,3"},
		{fromSysV + "bsd4.4", "setuid refuses effective", "1,2,3", "setuid(2)", "EPERM"},
		{every, "setuid refuses a stranger", "1,2,3", "setuid(4)", "EPERM"},
		{"bsd4.4 freebsd", "setuid to real is permanent", "1,2,3", "setuid(1)", "1,1,1"},
		{"bsd4.4 freebsd", "setuid refuses saved", "1,2,3", "setuid(3)", "EPERM"},
		{"freebsd", "setuid to effective is permanent", "1,2,3", "setuid(2)", "2,2,2"},

		{"linux posix illumos sysv bsd4.4 freebsd", "privileged seteuid spares saved", "1,0,0", "seteuid(4)", "1,4,0"},
		{withSave, "seteuid to real", "1,2,3", "seteuid(1)", "1,1,3"},
		{withSave, "seteuid to saved", "1,2,3", "seteuid(3)", "1,3,3"},
		{every, "seteuid refuses a stranger", "1,2,3", "seteuid(4)", "EPERM"},
		{"linux illumos sysv", "seteuid accepts effective", "1,2,3", "seteuid(2)", "1,2,3"},
		{"bsd4.4 freebsd", "seteuid refuses effective", "1,2,3", "seteuid(2)", "EPERM"},
		{"posix", "seteuid to effective is open", "1,2,3", "seteuid(2)", "unspecified"},
		{"linux-glibc2.0", "seteuid moves saved", "1,0,0", "seteuid(4)", "1,4,4"},
		{"linux-glibc2.0", "seteuid to effective moves saved", "1,2,3", "seteuid(2)", "1,2,2"},

		{linuxes + "posix illumos freebsd", "privileged setreuid", "1,0,0", "setreuid(4,5)", "4,5,5"},
		{linuxes + "posix illumos freebsd", "naming real moves saved", "1,2,3", "setreuid(1,-1)", "1,2,2"},
		{linuxes + "posix illumos freebsd", "leaving real moves saved", "1,0,0", "setreuid(-1,4)", "1,4,4"},
		{linuxes + "posix illumos freebsd bsd4.4", "going to real spares saved", "1,2,3", "setreuid(-1,1)", "1,1,3"},
		{linuxes + "posix illumos freebsd bsd4.4", "setreuid to saved", "1,2,3", "setreuid(-1,3)", "1,3,3"},
		{linuxes + "posix illumos bsd4.4", "setreuid of nothing", "1,2,3", "setreuid(-1,-1)", "1,2,3"},
		{linuxes + "illumos", "swap", "1,2,3", "setreuid(2,1)", "2,1,1"},
		{linuxes + "illumos freebsd", "setreuid accepts effective", "1,2,3", "setreuid(-1,2)", "1,2,2"},
		{linuxes + "posix illumos freebsd bsd4.4 bsd4.3", "strange real", "1,2,3", "setreuid(4,-1)", "EPERM"},
		{linuxes + "posix illumos freebsd bsd4.4 bsd4.3", "strange effective", "1,2,3", "setreuid(-1,4)", "EPERM"},
		{linuxes, "real cannot become saved", "1,2,3", "setreuid(3,-1)", "EPERM"},
		{"posix", "setreuid to effective is open", "1,2,3", "setreuid(-1,2)", "unspecified"},
		{"posix", "a refusal outweighs doubt", "1,2,3", "setreuid(2,4)", "EPERM"},
		{"posix", "a refusal outweighs later doubt", "1,2,3", "setreuid(4,2)", "EPERM"},
		{"freebsd", "setreuid of nothing overwrites saved", "1,2,3", "setreuid(-1,-1)", "1,2,2"},
		{"freebsd", "real may become saved", "1,2,3", "setreuid(3,-1)", "3,2,2"},
		{"freebsd bsd4.4", "real cannot become effective", "1,2,3", "setreuid(2,1)", "EPERM"},
		{"bsd4.4", "equal arguments are setuid", "1,2,3", "setreuid(1,1)", "1,1,1"},
		{"bsd4.4", "a swap leaves real alone", "1,0,0", "setreuid(0,1)", "1,1,0"},
		{"bsd4.4", "even root cannot pick real", "0,0,0", "setreuid(4,5)", "EPERM"},
		{"sysv", "no setreuid", "0,0,0", "setreuid(1,1)", "unsupported"},

		{"bsd4.3", "privileged setuid", "1,0,0", "setuid(4)", "4,4"},
		{"bsd4.3", "setuid to real", "1,2,2", "setuid(1)", "1,1"},
		{"bsd4.3", "setuid to effective", "1,2,2", "setuid(2)", "2,2"},
		{"bsd4.3", "swap", "1,2,2", "setreuid(2,1)", "2,1"},
		{"bsd4.3", "swap back", "1,2,2", "setreuid(2,1) setreuid(1,2)", "1,2"},
		{"bsd4.3", "seteuid to real is permanent", "1,2,2", "seteuid(1) seteuid(2)", "EPERM"},
		{"bsd4.3", "setuid(-1) does nothing", "1,2,2", "setuid(-1)", "1,2"},

		{linuxes + "posix freebsd", "privileged setresuid", "0,0,0", "setresuid(4,5,6)", "4,5,6"},
		{linuxes + "posix freebsd", "setresuid shuffles", "1,2,3", "setresuid(-1,3,2)", "1,3,2"},
		{linuxes + "freebsd", "setresuid rotates", "1,2,3", "setresuid(2,3,1)", "2,3,1"},
		{linuxes + "posix freebsd", "setresuid refuses a stranger", "1,2,3", "setresuid(1,2,4)", "EPERM"},
		{"illumos sysv bsd4.3 bsd4.4", "no setresuid", "0,0,0", "setresuid(1,1,1)", "unsupported"},

		{linuxes, "privileged setfsuid", "0,0,0", "setfsuid(4)", "0,0,0,4"},
		{linuxes, "setfsuid to saved", "1,2,3", "setfsuid(3)", "1,2,3,3"},
		{linuxes, "setfsuid ignores a stranger", "1,2,3", "setfsuid(4)", "1,2,3"},
		{linuxes, "setfsuid ignores -1", "0,0,0", "setfsuid(-1)", "0,0,0"},
		{linuxes, "an idle setresuid spares fs", "1,2,3", "setfsuid(3) setresuid(1,-1,3)", "1,2,3,3"},
		{linuxes, "naming effective resets fs", "1,2,3", "setfsuid(3) setresuid(-1,2,-1)", "1,2,3"},
		{linuxes, "an idle setreuid resets fs", "1,2,3", "setfsuid(3) setreuid(-1,-1)", "1,2,3"},
		{"posix illumos sysv bsd4.3 bsd4.4 freebsd", "no setfsuid", "0,0,0", "setfsuid(1)", "unsupported"},

		{linuxes + "illumos sysv", "EINVAL comes before EPERM", "1,2,3", "setuid(-1)", "EINVAL"},
		{"linux illumos sysv", "seteuid(-1)", "0,0,0", "seteuid(-1)", "EINVAL"},
		{"linux-glibc2.0", "seteuid(-1)", "0,0,0", "seteuid(-1)", "unspecified"},
		{"posix", "-1 may or may not be an ID", "0,0,0", "setuid(-1)", "unspecified"},
		{"bsd4.4 freebsd", "-1 is an ID", "0,0,0", "seteuid(-1)", "0,4294967295,0"},
		{linuxes, "largest ID", "0,0,0", "setreuid(4294967294,-1)", "4294967294,0,0"},
		{"illumos", "UID_MAX", "0,0,0", "seteuid(2147483647)", "0,2147483647,0"},
		{"illumos", "above UID_MAX", "0,0,0", "setreuid(-1,2147483648)", "EINVAL"},
		{"sysv", "MAXUID", "0,0,0", "seteuid(60002)", "0,60002,0"},
		{"sysv", "above MAXUID", "0,0,0", "seteuid(60003)", "EINVAL"},

		{linuxes, "16 bits: 65536 is root", "1,2,0", "setuid16(65536)", "1,0,0"},
		{linuxes, "16 bits: 65535 is -1", "0,0,0", "setresuid16(65535,65540,65535)", "0,4,0"},
		{linuxes, "16 bits: setuid(65535)", "0,0,0", "setuid16(65535)", "EINVAL"},
		{linuxes, "16 bits: no seteuid", "0,0,0", "seteuid16(1)", "unsupported"},
		{"freebsd", "no 16-bit calls", "0,0,0", "setuid16(1)", "unsupported"},

		{withSave, "exec saves effective", "1,2,3", "exec()", "1,2,2"},
		{withSave, "exec of a set-ID file", "1,2,3", "exec(setuid=4)", "1,4,4"},
		{"bsd4.3", "exec of a set-ID file", "1,2,2", "exec(setuid=4)", "1,4"},
		{linuxes, "exec resets fs", "1,2,3", "setfsuid(3) exec()", "1,2,2"},
	}
}

func TestIDRules(t *testing.T) {
	for _, tt := range idCases() {
		for name := range strings.FieldsSeq(tt.dialects) {
			t.Run(name+"/"+tt.rule, func(t *testing.T) {
				d := dialect(t, name)
				s, result := play(t, d, at(t, d, tt.from, "7"), tt.calls)
				if got := outcome(d, s.UID, result); got != tt.want {
					t.Errorf("from %s, %s gives %s, want %s", tt.from, tt.calls, got, tt.want)
				}

				uid, twins := "7", strings.ReplaceAll(tt.calls, "uid", "gid")
				if strings.Split(tt.from, ",")[1] == "0" {
					uid = "0"
				}
				s, result = play(t, d, at(t, d, uid, tt.from), twins)
				if got := outcome(d, s.GID, result); got != tt.want {
					t.Errorf("from %s, %s gives %s, want %s", tt.from, twins, got, tt.want)
				}
			})
		}
	}
}

func TestWhereGroupCallsDiffer(t *testing.T) {
	for _, tt := range []struct{ dialect, call, user, group string }{
		{"posix", "setreuid(3,-1)", "unspecified", "3,2,2"},
		{"posix", "setreuid(2,-1)", "unspecified", "EPERM"},
		{"posix", "setresuid(2,3,1)", "unspecified", "2,3,1"},
		{"illumos", "setreuid(3,-1)", "EPERM", "3,2,2"},
	} {
		d := dialect(t, tt.dialect)
		from := at(t, d, "1,2,3", "1,2,3")
		u, userResult := play(t, d, from, tt.call)
		g, groupResult := play(t, d, from, strings.ReplaceAll(tt.call, "uid", "gid"))
		if user, group := outcome(d, u.UID, userResult), outcome(d, g.GID, groupResult); user != tt.user || group != tt.group {
			t.Errorf("%+v: got %s and %s", tt, user, group)
		}
	}
}

func TestGID0ConfersNothing(t *testing.T) {
	for name := range strings.FieldsSeq(every) {
		d := dialect(t, name)
		if _, result := play(t, d, at(t, d, "1", "0"), "setgid(4)"); result != "EPERM" {
			t.Errorf("%s: %s", name, result)
		}
	}
}
