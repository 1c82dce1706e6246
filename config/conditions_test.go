package config

import (
	"fmt"
	"testing"

	"github.com/stepdown-project/stepdown/creds/model"
)

func TestBooleansAndConditionsShareTheirWords(t *testing.T) {
	for text, want := range map[string]bool{
		"true": true, "'1'": true, "'True'": true, "'YES'": true, "'on'": true,
		"false": false, "'0'": false, "'FALSE'": false, "'No'": false, "'off'": false, "''": false, "'${UNSET:-}'": false,
	} {
		same(t, text, parsed(t, "login = "+text).Login, want)
		same(t, text, parsed(t, "[[directory]]\npath = '/a'\nrecursive = "+text).Directories[0].Recursive == RecurseAlways, want)
		same(t, "if "+text, parsed(t, "[[directory]]\npath = '/a'\nif = "+text).Directories != nil, want)
		same(t, "unless "+text, parsed(t, "[[before]]\nscript = 'a'\nunless = "+text).Before == nil, want)
	}
	same(t, "a path is true", len(parsed(t, "[[directory]]\npath = '/a'\nif = '/wal'").Directories), 1)
}

func TestIfAndUnlessMustBothAllow(t *testing.T) {
	for _, yes := range []bool{false, true} {
		for _, no := range []bool{false, true} {
			text := fmt.Sprintf("[[before]]\nscript = 'a'\nif = %t\nunless = %t", yes, no)
			same(t, text, parsed(t, text).Before != nil, yes && !no)
		}
	}
}

func TestASkippedTableIsNotRead(t *testing.T) {
	c := parsed(t, `directory = [{ if = "${UNSET:-}", path = "${UNSET}", mdoe = 1 }, { unless = "a" }, { path = "/a" }]`)
	same(t, "directories", c.Directories, []Directory{{Path: "/a", Recursive: RecurseNever}})
}

func TestEmptyValuesCountAsNotGiven(t *testing.T) {
	same(t, "config", parsed(t, `
		uid = "${UNSET:-}"
		gid = "${EMPTY}"
		groups = [""]
		groups_of = [""]
		capabilities = [""]
		optional_capabilities = [""]`), Default())
	same(t, "root when asked for", parsed(t, `uid = "0"`).UID, new(model.UID(0)))
	same(t, "digits are decimal", parsed(t, `gid = "0100"`).GID, new(model.GID(100)))
}

func TestNoPortsDiffersFromNoRule(t *testing.T) {
	s := parsed(t, "sandbox.bind = []").Sandbox
	same(t, "bind", s.Bind != nil && len(*s.Bind) == 0, true)
	same(t, "connect", s.Connect, nil)
	same(t, "empty table", parsed(t, "[sandbox]").Sandbox, &Sandbox{System: true})
}

func TestEmptyElementsOfASandboxVanish(t *testing.T) {
	got := parsed(t, `[sandbox]
		read = ["${EMPTY}", "/a"]
		unix = ["${EMPTY}"]
		bind = ["${UNSET:-}"]
		allow_syscalls = [""]
		best_effort = [""]`).Sandbox
	same(t, "sandbox", got, &Sandbox{System: true, Read: []SandboxPath{{Path: "/a"}}, Unix: new([]SandboxPath), Bind: new([]uint16)})
}
