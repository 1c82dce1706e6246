package service

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
)

// Privileges are what decides whether a set-ID bit or a file capability can work.
type Privileges struct {
	Start model.State // ours, before the drop
	Final model.State // the service's
}

// Warning says what a file would grant but for no_new_privs, and what would give the
// service that. It is "" if the service loses nothing.
func (p Privileges) Warning(file string) string {
	var st unix.Stat_t
	if unix.Stat(file, &st) != nil {
		return ""
	}
	return p.warning(file, &st, fileCaps(file))
}

func (p Privileges) warning(file string, st *unix.Stat_t, caps model.CapSet) string {
	var lost, advice []string
	if st.Mode&unix.S_ISUID != 0 && model.UID(st.Uid) != p.Final.UID.Effective {
		lost = append(lost, "set-uid bit")
	}
	const setGID = unix.S_ISGID | unix.S_IXGRP
	if st.Mode&setGID == setGID && !p.inGroup(model.GID(st.Gid)) {
		lost = append(lost, "set-gid bit")
		if p.Start.Permitted.Has(model.CapSetGID) {
			advice = append(advice, fmt.Sprintf("add the group with --groups %d", st.Gid))
		}
	}
	if missing := caps &^ p.Final.Permitted; missing != 0 {
		lost = append(lost, "file capabilities")
		if missing&^p.Start.Permitted == 0 {
			advice = append(advice, "ask for the capabilities with --cap "+capabilityList(missing))
		}
	}
	if len(lost) == 0 {
		return ""
	}
	if !p.Start.NoNewPrivs {
		advice = append(advice, "pass --allow-new-privileges (no_new_privileges = false)")
	}
	if len(advice) == 0 {
		advice = append(advice, "it was set before stepdown started, so only the container's or the unit's own settings can change that")
	}
	return fmt.Sprintf("no_new_privs keeps %s from using its %s; %s", file, strings.Join(lost, " and "), strings.Join(advice, ", or "))
}

func capabilityList(caps model.CapSet) string {
	var names []string
	for _, c := range caps.List() {
		names = append(names, c.String())
	}
	return strings.Join(names, ",")
}

const capsAttribute = "security.capability"

func hasFileCaps(file string) bool {
	size, err := unix.Getxattr(file, capsAttribute, nil)
	return err == nil && size > 0
}

// fileCaps returns the permitted set of a file's struct vfs_cap_data.
func fileCaps(file string) model.CapSet {
	var data [24]byte
	if _, err := unix.Getxattr(file, capsAttribute, data[:]); err != nil {
		return 0
	}
	low, high := binary.LittleEndian.Uint32(data[4:]), binary.LittleEndian.Uint32(data[12:])
	return model.CapSet(high)<<32 | model.CapSet(low)
}

func (p Privileges) inGroup(gid model.GID) bool {
	return gid == p.Final.GID.Effective || slices.Contains(p.Final.Groups, gid)
}
