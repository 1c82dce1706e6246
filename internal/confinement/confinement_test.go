package confinement

import (
	"slices"
	"testing"

	"github.com/stepdown-project/stepdown/config"
)

func TestEmptyTable(t *testing.T) {
	grants := Grants(&config.Config{Directories: []config.Directory{{Path: "/var/lib/app/"}}})
	for file, want := range map[string]Access{
		"/usr/bin/env": Execute, "/etc/hosts": Read, "/proc/self/maps": Read, "/dev/null": Write,
		"/var/lib/app": Write, "/var/lib/app/db": Write,
		"/": 0, "/var/lib/apple": 0, "/var/lib/app/../other": 0, "/tmp/x": 0, "/home/app": 0, "/dev/sda": 0, "/run/secrets": 0,
	} {
		for _, a := range []Access{Read, Write, Execute} {
			if got := slices.ContainsFunc(grants, func(g Grant) bool { return g.Covers(file, a) }); got != want.Includes(a) {
				t.Errorf("%s %s: %v", a, file, got)
			}
		}
	}
}

func TestWithoutSystem(t *testing.T) {
	got := Grants(&config.Config{Sandbox: &config.Sandbox{Read: []config.SandboxPath{{Path: "/", Optional: true}}}})
	if !slices.Equal(got, []Grant{{Path: "/", Access: Read, Optional: true, Origin: FromKey}}) || !got[0].Covers("/tmp", Read) {
		t.Error(got)
	}
}

func TestAllowedWordsLeaveTheList(t *testing.T) {
	var left []string
	for _, g := range Refused([]string{"mount", "ptrace"}) {
		left = append(left, g.Calls...)
	}
	for call, want := range map[string]bool{"mount": false, "fsopen": false, "ptrace": false, "process_vm_readv": true, "bpf": true} {
		if slices.Contains(left, call) != want {
			t.Errorf("%s: refused is not %v", call, want)
		}
	}
}

func TestAnAccessIsNamedByItsKey(t *testing.T) {
	for access, key := range map[Access]string{Read: "read", Write: "write", Execute: "execute", Connect: "unix"} {
		if access.String() != key {
			t.Errorf("got %s, want %s", access, key)
		}
	}
}
