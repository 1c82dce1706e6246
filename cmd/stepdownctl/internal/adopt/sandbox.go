package adopt

import (
	"path"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// managed are the directories that systemd makes for a unit, and where they go.
var managed = []struct{ key, parent string }{
	{"RuntimeDirectory", "/run"}, {"StateDirectory", "/var/lib"}, {"CacheDirectory", "/var/cache"}, {"LogsDirectory", "/var/log"},
}

// sharedDirectories hold the files of many services, so no rule is guessed for one.
var sharedDirectories = []value{"/", "/run", "/var/run", "/var", "/var/lib", "/var/log", "/var/cache", "/var/spool", "/var/tmp", "/tmp", "/home", "/opt", "/srv", "/dev"}

// rules are the paths of a [sandbox].
type rules struct {
	read, write, execute []value
	// pidFile is one that lies directly in /run, or "". A rule can hold a file
	// only if it exists, so a hook makes it.
	pidFile value
}

func (s *service) rules() (r rules, err error) {
	if err := s.addDeclared(&r); err != nil {
		return r, err
	}
	if err := s.addPIDFile(&r); err != nil {
		return r, err
	}
	if err := s.addWorkingDirectory(&r); err != nil {
		return r, err
	}
	if s.hasOwnTmp() {
		r.write = append(r.write, "/tmp", "/var/tmp")
	}
	if len(s.All("LoadCredential", "LoadCredentialEncrypted", "SetCredential", "SetCredentialEncrypted", "ImportCredential")) > 0 {
		credentials, _ := s.specifiers.path("/run/credentials/%n") // %n is known
		r.read = append(r.read, credentials)
	}
	r.write = append(r.write, s.customaryDirectories()...)
	r.read = slices.Concat(r.read, s.argumentPaths(), servedDirectories(path.Join("/etc", s.Name.Prefix())))
	return r.tidied(), nil
}

// addDeclared adds the paths that the unit's settings open.
func (s *service) addDeclared(r *rules) error {
	for _, m := range managed {
		entries, err := s.values(s.List(m.key))
		if err != nil {
			return err
		}
		for _, entry := range entries {
			r.write = append(r.write, value(m.parent)+"/"+field(entry, 0))
		}
	}
	for _, source := range []struct {
		to   *[]value
		keys []string
	}{
		{&r.write, []string{"ReadWritePaths", "ReadWriteDirectories"}},
		{&r.write, []string{"BindPaths"}},
		{&r.write, []string{"DeviceAllow"}},
		{&r.read, []string{"ReadOnlyPaths", "ReadOnlyDirectories"}},
		{&r.read, []string{"BindReadOnlyPaths"}},
		{&r.execute, []string{"ExecPaths"}},
	} {
		entries, err := s.values(s.List(source.keys...))
		if err != nil {
			return err
		}
		for _, entry := range entries {
			if strings.HasPrefix(source.keys[0], "Bind") && field(entry, 1) != "" {
				entry = field(entry, 1) // SOURCE:TARGET
			}
			entry = value(strings.TrimLeft(string(entry), "-+"))
			// ReadOnlyPaths=/ takes a right away, and is no wish to read everything.
			onlyRestricts := source.to == &r.read && slices.Contains(sharedDirectories, entry)
			if isAbsolute(entry) && !onlyRestricts {
				*source.to = append(*source.to, entry)
			}
		}
	}
	return nil
}

func (s *service) addPIDFile(r *rules) error {
	file, err := s.one(s.Last("PIDFile"))
	if err != nil || file == "" {
		return err
	}
	if !isAbsolute(file) {
		file = "/run/" + file
	}
	const hint = "give it a directory of its own, with RuntimeDirectory="
	dir := value(path.Dir(string(file)))
	isTmp := dir == "/tmp" || dir == "/var/tmp"
	switch {
	case !slices.Contains(sharedDirectories, dir) || (isTmp && s.hasOwnTmp()):
		r.write = append(r.write, dir)
	case dir != "/run" && dir != "/var/run": // others could leave a symlink for the hook
		return fault.Hint(s.Last("PIDFile").Errorf("%s is shared with other services, so the sandbox cannot open it", dir), hint)
	case !s.startsAsRoot(): // another command of the unit must be making it
		r.write = append(r.write, file)
	case len(s.List("NoExecPaths")) > 0:
		return fault.Hint(s.Last("PIDFile").Errorf("a hook would have to create it, and NoExecPaths= may forbid that"), hint)
	default:
		r.write, r.pidFile = append(r.write, file), file
	}
	return nil
}

func (s *service) hasOwnTmp() bool { return s.IsOn("PrivateTmp") || s.IsOn("DynamicUser") }

func (s *service) addWorkingDirectory(r *rules) error {
	dir, err := s.one(s.Last("WorkingDirectory"))
	dir = value(strings.TrimPrefix(string(dir), "-"))
	if dir == "~" {
		dir = "${HOME:-/root}"
	}
	if isAbsolute(dir) && !slices.Contains(sharedDirectories, dir) {
		r.read = append(r.read, dir)
	}
	return err
}

// tidied drops each path that another rule, or the system's, covers.
func (r rules) tidied() rules {
	grants := confinement.System()
	keep := func(paths []value, access confinement.Access) (kept []value) {
		for _, p := range slices.Sorted(slices.Values(cleaned(paths))) { // a directory sorts before what is in it
			if !slices.ContainsFunc(grants, func(g confinement.Grant) bool { return g.Covers(string(p), access) }) {
				grants = append(grants, confinement.Grant{Path: string(p), Access: access})
				kept = append(kept, p)
			}
		}
		return kept
	}
	r.write = keep(r.write, confinement.Write)
	r.execute = keep(r.execute, confinement.Execute)
	r.read = keep(r.read, confinement.Read)
	return r
}

func cleaned(paths []value) (clean []value) {
	for _, p := range paths {
		if rest, ok := strings.CutPrefix(string(p), "/var/run/"); ok { // systemd reads it so too
			p = value("/run/" + rest)
		}
		clean = append(clean, value(path.Clean(string(p))))
	}
	return clean
}

// isAbsolute takes a leading variable for a directory, as %h and %d are.
func isAbsolute(v value) bool {
	return strings.HasPrefix(string(v), "/") || strings.HasPrefix(string(v), "${")
}

// field returns a part of "A:B:C", or "".
func field(v value, n int) value {
	if fields := strings.Split(string(v), ":"); n < len(fields) {
		return value(fields[n])
	}
	return ""
}
