package model

import "slices"

// Namespace is a Linux user namespace, seen from inside.
type Namespace struct {
	UIDs, GIDs    []Range // the first and third columns of uid_map and gid_map
	DenySetgroups bool    // its setgroups file says "deny"
}

// Range is Count consecutive IDs.
type Range struct{ First, Count uint32 }

func (n *Namespace) mapsUID(id UID) bool {
	return id != NoUID && (n == nil || covers(n.UIDs, uint32(id)))
}

func (n *Namespace) mapsGID(id GID) bool {
	return id != NoGID && (n == nil || covers(n.GIDs, uint32(id)))
}

// allowsSetgroups is false, too, until a gid map has been written.
func (n *Namespace) allowsSetgroups() bool {
	return n == nil || (!n.DenySetgroups && len(n.GIDs) > 0)
}

func (n *Namespace) equal(m *Namespace) bool {
	if n == nil || m == nil {
		return n == m
	}
	return slices.Equal(n.UIDs, m.UIDs) && slices.Equal(n.GIDs, m.GIDs) && n.DenySetgroups == m.DenySetgroups
}

func covers(ranges []Range, id uint32) bool {
	for _, r := range ranges {
		if id >= r.First && id-r.First < r.Count {
			return true
		}
	}
	return false
}

// mapsOwners decides whether exec honours a file's set-ID bits: one unmapped
// owner voids both.
func (n *Namespace) mapsOwners(f File) bool { return n.mapsUID(f.Owner) && n.mapsGID(f.Group) }
