package learn

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/watch/suggest"
)

// What is written anywhere below one of these can change how the system runs.
var systemTrees = strings.Fields(`/bin /boot /etc /lib /lib32 /lib64 /libx32 /proc /root /run/systemd /sbin /sys /usr /var/spool/cron`)

// danger says why a rule deserves a warning, or returns "".
func danger(file string, a confinement.Access) string {
	inSystem := slices.ContainsFunc(systemTrees, func(tree string) bool { return confinement.Within(file, tree) })
	isShared := suggest.IsShared(file)
	switch {
	case file == "/":
		return "opens every file that the user may " + a.Verb()
	case a == confinement.Write && isShared:
		return "opens a system directory for writing; give the service a directory of its own if it can be told of one"
	case a == confinement.Write && inSystem:
		return "opens a part of the system for writing"
	case isShared && !inSystem, file == "/root":
		return "opens a directory that holds others' files too"
	}
	return ""
}

// lostPrivilege says what no_new_privs has kept from a program that a thread has just
// run, or returns "". No rule can mend that, and a sandbox needs no_new_privs.
func lostPrivilege(program string, thread model.State) string {
	const setGID = unix.S_ISGID | unix.S_IXGRP
	var st unix.Stat_t
	if unix.Stat(program, &st) != nil {
		return ""
	}
	_, noCapabilities := unix.Getxattr(program, "security.capability", nil)
	hasGroup := thread.GID.Effective == model.GID(st.Gid) || slices.Contains(thread.Groups, model.GID(st.Gid))
	switch {
	case st.Mode&unix.S_ISUID != 0 && thread.UID.Effective != model.UID(st.Uid):
		return fmt.Sprintf("the service ran %s, whose set-uid bit has no effect under no_new_privs, and so in any sandbox", program)
	case st.Mode&setGID == setGID && !hasGroup:
		return fmt.Sprintf("the service ran %s, whose set-gid bit has no effect under no_new_privs; give the service that group with groups = [%d]", program, st.Gid)
	case noCapabilities == nil && thread.Permitted == 0:
		return fmt.Sprintf("the service ran %s, whose file capabilities have no effect under no_new_privs; list them in capabilities", program)
	}
	return ""
}
