package config

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/textfile"
)

// MaxSize is the most bytes that a config may have, in all of its files together.
const MaxSize = 1 << 20

const maxFiles = 1000

const tooLargeHint = "is this the right file? Long lists of variables can go in [env] files"

// ErrTooLarge marks the refusal of a config that is over MaxSize.
var ErrTooLarge = errors.New("larger than the limit of 1 MiB")

// Files is where a Loader gets a config's files. It decides whom to trust.
type Files interface {
	// ReadFile returns a file's content. It need not read more than MaxSize
	// bytes, and may return ErrTooLarge instead.
	ReadFile(name string) ([]byte, error)
	// ReadDir returns the names in a directory, and none if that is missing.
	ReadDir(name string) ([]string, error)
}

// A Loader reads a config that may be in several files.
type Loader struct {
	Files     Files
	LookupEnv func(string) (string, bool) // supplies the variables for ${...}
	Lint      bool                        // read as Lint does, and not as Parse
}

// Load merges the files in order, each followed by those that it includes. Each
// key is checked on its own; Check does the rest.
func (l Loader) Load(names ...string) (*Config, error) {
	top, err := l.merge(names)
	if err != nil {
		return nil, err
	}
	c := readConfig(top)
	if err := top.finish(); err != nil {
		return nil, err
	}
	c.source = top.source
	return c, nil
}

// Parse reads a config that is in one file, and so refuses include. name is for
// messages, and lookupEnv supplies the variables for ${...}. Each key is checked
// on its own; Check does the rest.
func Parse(name string, data []byte, lookupEnv func(string) (string, bool)) (*Config, error) {
	return Loader{Files: oneFile{name, data}, LookupEnv: lookupEnv}.Load(name)
}

type oneFile struct {
	name string
	data []byte
}

var errOneFile = errors.New("this program reads a config from a single file")

func (f oneFile) ReadFile(name string) ([]byte, error) {
	if name != f.name {
		return nil, errOneFile
	}
	return f.data, nil
}

func (oneFile) ReadDir(string) ([]string, error) { return nil, errOneFile }

// A stack merges a config's files as they are read, and holds them to the limits.
type stack struct {
	*decoder
	reader      Files
	size, items int
}

func (l Loader) merge(names []string) (*table, error) {
	if len(names) == 0 {
		return nil, errors.New("no config file is given")
	}
	s := stack{decoder: &decoder{source: source{linting: l.Lint}, expander: expander{lookup: l.LookupEnv}}, reader: l.Files}
	for _, name := range names {
		if err := s.addWithIncludes(name); err != nil {
			return nil, err
		}
	}
	return value{s.decoder, s.top}.table(), nil
}

func (s *stack) addWithIncludes(name string) error {
	data, err := s.reader.ReadFile(name)
	if err != nil {
		return unreadable(name, err)
	}
	include, err := s.add(name, data)
	if err != nil || include == nil {
		return err
	}
	for _, element := range (value{s.decoder, *include}).elements(`["/etc/app.d/*.toml"]`) {
		if err := s.include(element); err != nil {
			return err
		}
	}
	return s.err
}

func unreadable(name string, err error) error {
	if errors.Is(err, ErrTooLarge) {
		return position{file: name}.refuse(fmt.Errorf("the file is %w", ErrTooLarge), tooLargeHint)
	}
	return err
}

// include adds the files that one element of include names.
func (s *stack) include(element value) error {
	if element.isEmpty() {
		return s.err
	}
	pattern := element.includePattern()
	if s.err != nil {
		return s.err
	}
	names, err := s.filesOf(pattern)
	if err != nil {
		return element.cannotInclude(err)
	}
	for _, name := range names {
		data, err := s.reader.ReadFile(name)
		if err != nil {
			return element.cannotInclude(unreadable(name, err))
		}
		nested, err := s.add(name, data)
		if err != nil {
			return err
		}
		if nested != nil {
			return nested.at.refuse(errors.New("include: an included file cannot include others"),
				"list them in "+element.at.file+", with a pattern that does not match that file itself")
		}
	}
	return nil
}

func (v value) cannotInclude(err error) error {
	hint := cmp.Or(fault.HintOf(err), `a pattern such as "/etc/app.d/*.toml" may match nothing, and a plain name must exist`)
	return v.at.refuse(fmt.Errorf("%s: %w", v.path, err), hint)
}

const wildcards = `*?[\`

// includePattern allows wildcards in the last name only, so that there is one
// directory to trust.
func (v value) includePattern() string {
	pattern := v.filePath()
	directory, last := path.Split(pattern)
	switch {
	case last == "" || !wellFormed(last):
		v.fail("is not a file or a pattern of files", `write it like "/etc/app.d/*.toml"`)
	case strings.ContainsAny(directory, wildcards):
		v.fail("has a wildcard in a directory's name", "give a pattern for each directory")
	}
	return pattern
}

// filesOf returns the files of a pattern in name order. As in a shell, a wildcard
// does not match a leading dot, which leaves out an editor's lock files and the
// ..data of a Kubernetes volume.
func (s *stack) filesOf(pattern string) (files []string, err error) {
	directory, last := path.Split(pattern)
	if !strings.ContainsAny(last, wildcards) {
		return []string{pattern}, nil
	}
	withoutSlash := directory[:max(1, len(directory)-1)]
	s.directories = append(s.directories, withoutSlash)
	names, err := s.reader.ReadDir(withoutSlash)
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(slices.Values(names)) {
		matched, _ := path.Match(last, name) // the pattern is well formed
		hidden := strings.HasPrefix(name, ".") && !strings.HasPrefix(last, ".")
		if matched && !hidden {
			files = append(files, directory+name)
		}
	}
	return files, nil
}

// add merges one file over those before it. It returns the file's include, which
// takes no part in the merge, or nil.
func (s *stack) add(name string, data []byte) (include *node, err error) {
	file := position{file: name, layer: len(s.files)}
	s.size += len(data)
	switch {
	case len(data) > MaxSize:
		return nil, unreadable(name, ErrTooLarge)
	case s.size > MaxSize:
		return nil, file.refuse(fmt.Errorf("with the files before it, the config is %w", ErrTooLarge), tooLargeHint)
	case len(s.files) == maxFiles:
		return nil, file.refuse(fmt.Errorf("there are more config files than the limit of %d", maxFiles), "is this the right directory?")
	}
	top, err := s.parse(file, data)
	if err != nil {
		return nil, err
	}
	keys, _ := top.raw.(map[string]node)
	if n, found := keys["include"]; found {
		include = &n
		delete(keys, "include")
	}
	s.top = merged(s.top, top)
	s.files = append(s.files, name)
	return include, nil
}

func (s *stack) parse(file position, data []byte) (node, error) {
	text, err := textfile.Decode(file.file, data)
	if err != nil {
		return node{}, err
	}
	outline, err := scan(file, text, s.items)
	if err != nil {
		return node{}, err
	}
	s.items = outline.items
	values := map[string]any{}
	if _, err := toml.Decode(text, &values); err != nil {
		return node{}, outline.syntaxError(err)
	}
	return outline.locate("", values, file), nil
}
