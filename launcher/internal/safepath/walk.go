package safepath

import "github.com/stepdown-project/stepdown/internal/pathwalk"

// WalkToRead walks a path that we will read on the service's behalf. It follows no
// symlink that could misuse our privilege, and fails if one that a confined service
// could have made leads to what that service may not read. The caller closes the result.
func (t Trust) WalkToRead(name string) *pathwalk.Result {
	return t.walk(name, pathwalk.Options{}, func(c Confined) []string { return c.Readable })
}

// WalkToWrite is WalkToRead for a path that we will create or change.
func (t Trust) WalkToWrite(name string) *pathwalk.Result {
	return t.walk(name, pathwalk.Options{}, func(c Confined) []string { return c.Writable })
}

// Exists reports whether a path names anything. A symlink in its last name is not
// followed, so it is no matter who made that.
func (t Trust) Exists(name string) (bool, error) {
	walk := t.walk(name, pathwalk.Options{NoFollow: true}, func(c Confined) []string { return c.Readable })
	walk.Close()
	if walk.Missing() {
		return false, nil
	}
	return walk.Err == nil, walk.Err
}

func (t Trust) walk(name string, opts pathwalk.Options, allowed func(Confined) []string) *pathwalk.Result {
	opts.Refuse = t.OnlyRoot().checkSymlink
	walk := pathwalk.Walk(name, opts)
	for _, c := range t.Confined {
		if withinAny(walk.Path(), allowed(c)) && withinAny(walk.End.Path, allowed(c)) {
			continue
		}
		one := t.AsUser()
		one.Confined = []Confined{c}
		if err := one.CheckSymlinks(walk); err != nil {
			walk.Err = err // in place of any other, which would tell what is out there
		}
	}
	return walk
}
