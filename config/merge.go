package config

import "slices"

// appended lists the arrays that a later file adds to. It replaces any other.
var appended = []string{
	"directory", "socket", "before", "env.file",
	"groups", "groups_of", "capabilities", "optional_capabilities", "after",
	"env.keep", "env.files", "env.file_vars", "env.unset",
	"sandbox.read", "sandbox.write", "sandbox.execute", "sandbox.unix", "sandbox.allow_syscalls",
	"sandbox.bind", "sandbox.connect", "sandbox.bind_udp", "sandbox.connect_udp",
}

// merged returns what a key holds when a later file gives it again. Where only one
// of the two can be merged, the other has the wrong type, and is kept so that it
// gets its error.
func merged(earlier, later node) node {
	if earlier.raw == nil {
		return later
	}
	key, _ := later.path.withinMember()
	switch {
	case later.isTable() && !earlier.isTable():
		return earlier
	case later.isTable() && key != "reload":
		return mergedTables(earlier, later)
	case later.isArray() && slices.Contains(appended, key):
		return joinedArrays(earlier, later)
	}
	return later
}

func mergedTables(earlier, later node) node {
	table, _ := earlier.raw.(map[string]node)
	additions, _ := later.raw.(map[string]node)
	for key, addition := range additions {
		table[key] = merged(table[key], addition)
	}
	return earlier
}

func joinedArrays(earlier, later node) node {
	elements, isArray := earlier.raw.([]node)
	additions, _ := later.raw.([]node)
	if isArray {
		earlier.raw = append(elements, additions...)
	}
	return earlier
}
