package adopt

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/unitfile"
)

// Few stock units declare their directories. This file finds the ones that are
// plainly the service's; the config shows them, for a person to judge.

// customaryDirectories are those that a package makes under the service's name, or its
// user's. The one in /run, and one that a command of the unit makes, may not exist yet.
func (s *service) customaryDirectories() (found []value) {
	names := []string{s.Name.Prefix()}
	if len(s.List("RuntimeDirectory")) == 0 {
		found = append(found, literal("/run/"+names[0]))
	}
	if user := s.Last("User").Value; !s.startsAsRoot() && plainName.MatchString(user) {
		names = append(names, user)
	}
	for _, parent := range []string{"/run", "/var/lib", "/var/cache", "/var/log", "/var/spool"} {
		for _, name := range names {
			dir := path.Join(parent, name)
			mentions := func(line unitfile.Setting) bool { return slices.Contains(strings.Fields(line.Value), dir) }
			if isDirectory(dir) || slices.ContainsFunc(s.List("ExecStartPre"), mentions) {
				found = append(found, literal(dir))
			}
		}
	}
	return found
}

var plainName = regexp.MustCompile(`^\w[\w-]*$`)

// argumentPaths are the files that the command names, such as an interpreter's script,
// each with the directory around it.
func (s *service) argumentPaths() (found []value) {
	for _, word := range s.start.arguments {
		if _, after, isOption := strings.Cut(word, "="); isOption {
			word = after
		}
		info, err := os.Stat(word)
		if err != nil || !path.IsAbs(word) {
			continue
		}
		if dir := path.Dir(word); info.Mode().IsRegular() && !slices.Contains(sharedDirectories, value(dir)) {
			word = dir
		}
		if !slices.Contains(sharedDirectories, value(path.Clean(word))) {
			found = append(found, literal(word))
		}
	}
	return found
}

var servedPath = regexp.MustCompile(`(?:^|[\s"'=])((?:/var/www|/srv/[\w-][\w.-]*)(?:/[\w-][\w.-]*)*)`)

// servedDirectories are those in /var/www and /srv that the service's own configuration
// names, such as a web server's document root.
func servedDirectories(configuration string) (found []value) {
	const largest = 1 << 20
	// What cannot be read adds no rule.
	_ = filepath.WalkDir(configuration, func(file string, _ fs.DirEntry, _ error) error {
		var text []byte
		if info, err := os.Stat(file); err == nil && info.Mode().IsRegular() && info.Size() <= largest {
			text, _ = os.ReadFile(file)
		}
		for line := range strings.Lines(string(text)) {
			line, _, _ = strings.Cut(line, "#")
			for _, match := range servedPath.FindAllStringSubmatch(line, -1) {
				if isDirectory(match[1]) {
					found = append(found, literal(match[1]))
				}
			}
		}
		return nil
	})
	return found
}

func isDirectory(name string) bool {
	info, err := os.Stat(name)
	return err == nil && info.IsDir()
}
