package model

import "slices"

// sysvMaxID is MAXUID.
const sysvMaxID = 60002

// sysv is System V Release 4, whose kernel has no setreuid.
func sysv() Dialect {
	return Dialect{
		name:       "sysv",
		setID:      sysvSetID,
		setEID:     sysvSetEID,
		privileged: superuser,
		checkID:    idsUpTo(sysvMaxID),
		setgroups:  sysvSetgroups,
		exec:       classicExec,
		mayKill:    sysvMayKill,
	}
}

// sysvSetgroups refuses MAXUID itself, although setgid takes it.
func sysvSetgroups(s State, groups []GID) (State, Result) {
	const ngroupsMax = 16 // the default of a tunable
	if s.UID.Effective != 0 {
		return s, EPERM
	}
	if len(groups) > ngroupsMax || slices.ContainsFunc(groups, func(g GID) bool { return g >= sysvMaxID }) {
		return s, EINVAL
	}
	s.Groups = sortedGroups(groups)
	return s, OK
}
