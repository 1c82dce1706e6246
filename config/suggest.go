package config

import (
	"fmt"
	"slices"
	"strings"
)

// identityKeys cannot differ between services.
var identityKeys = []string{
	"user", "group", "groups", "uid", "gid", "groups_of", "account_groups", "inherit_groups",
	"capabilities", "optional_capabilities", "limit_bounding_set", "no_new_privileges", "drop",
}

// suggest returns the hint for an unknown key.
func (t *table) suggest(key string) string {
	if hint := t.belongsElsewhere(key); hint != "" {
		return hint
	}
	lower := strings.ToLower(key)
	if t.knows(lower) {
		return fmt.Sprintf("keys are in lower case: write %q", lower)
	}
	if name, _ := t.path.withinMember(); name == "env" && key == strings.ToUpper(key) {
		return fmt.Sprintf(`variables go one level down: set = { %s = "value" }`, key)
	}
	if meant := nearest(strings.ReplaceAll(lower, "-", "_"), t.known); meant != "" {
		return fmt.Sprintf("the nearest known key is %q", meant)
	}
	return "stepdown.toml(5) lists the keys"
}

// belongsElsewhere says where a key goes that another table takes, or returns "".
func (t *table) belongsElsewhere(key string) string {
	top := t.tables[0]
	name, inMember := t.path.withinMember()
	isJob := name == "" && strings.HasPrefix(t.path.String(), "job.")
	firstWord, _, _ := strings.Cut(key, "_")
	switch {
	case inMember && name == "" && slices.Contains(identityKeys, key):
		return "all services and jobs run as the one user, since no root is left to start them as another; set this key at the top level"
	case isJob && slices.Contains(keysAskedBy(readService), key):
		return "only a service takes this key; a job runs to its end, within its timeout"
	case inMember && name == "env" && slices.Contains(keysAskedBy(readEnv), key):
		return "a service or a job takes set and unset; this key goes in the top-level [env], which all inherit"
	case inMember && name == "supervise" && (key == "prefix" || key == "status"):
		return "this key holds for all services, and goes in the top-level [supervise]"
	case t != top && top.knows(key):
		return fmt.Sprintf("%q is a top-level key: move it above the first [table]", key)
	case name == "" && !isJob && slices.Contains([]string{"restart", "stop", "signal", "success"}, firstWord):
		return "keys for restarts, stops and signals go under [supervise]"
	}
	return ""
}

// nearest returns the known word that was probably meant, or "" if none is close.
func nearest(word string, known []string) string {
	related := slices.DeleteFunc(slices.Clone(known), func(other string) bool { return !alike(word, other) })
	if len(related) == 0 {
		return ""
	}
	return slices.MinFunc(related, func(a, b string) int { return distance(word, a) - distance(word, b) })
}

// alike accepts a slip in one letter of three, and a longer or shorter form.
func alike(a, b string) bool {
	shorter := min(len(a), len(b))
	stem := max(3, shorter*4/5)
	sameStem := shorter >= stem && a[:stem] == b[:stem]
	return sameStem || distance(a, b) <= max(1, len(a)/3)
}

// distance counts the edits that turn a into b: a byte added, removed or replaced,
// or two neighbours swapped.
func distance(a, b string) int {
	edits := make([][]int, len(a)+1) // edits[i][j] is for a[:i] and b[:j]
	for i := range edits {
		edits[i] = make([]int, len(b)+1)
		for j := range edits[i] {
			if i == 0 || j == 0 {
				edits[i][j] = i + j
				continue
			}
			replace := edits[i-1][j-1]
			if a[i-1] != b[j-1] {
				replace++
			}
			edits[i][j] = min(replace, edits[i-1][j]+1, edits[i][j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				edits[i][j] = min(edits[i][j], edits[i-2][j-2]+1)
			}
		}
	}
	return edits[len(a)][len(b)]
}
