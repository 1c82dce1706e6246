package start

import (
	"math"
	"slices"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/procfs"
)

// MayBeUnmappedUID reports whether a uid that the kernel shows could stand for another.
// All those that a user namespace does not map show as one, usually 65534.
func MayBeUnmappedUID(s model.State, uid model.UID) bool {
	return s.Namespace != nil && !mapsAll(s.Namespace.UIDs) && uint32(uid) == procfs.OverflowUID()
}

// MayBeUnmappedGID is MayBeUnmappedUID for a gid.
func MayBeUnmappedGID(s model.State, gid model.GID) bool {
	return s.Namespace != nil && !mapsAll(s.Namespace.GIDs) && uint32(gid) == procfs.OverflowGID()
}

func maps(ranges []model.Range, id uint32) bool {
	return slices.ContainsFunc(ranges, func(r model.Range) bool { return id-r.First < r.Count })
}

func mapsAll(ranges []model.Range) bool {
	var count uint64
	for _, r := range ranges {
		count += uint64(r.Count)
	}
	return count == math.MaxUint32
}
