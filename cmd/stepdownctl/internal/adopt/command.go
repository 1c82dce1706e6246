package adopt

import (
	"errors"
	"fmt"
	"os/exec"
	"path"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/unitfile"
	"github.com/stepdown-project/stepdown/internal/envfile"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/watch/suggest"
)

// searchPath is where systemd looks for a program, whatever the unit's PATH is.
var searchPath = []string{"/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"}

// A start is the unit's ExecStart=. Its words still hold specifiers and variables.
type start struct {
	unitfile.Setting
	prefix    string // of the characters - @ : + and !
	program   string
	arguments []string
}

// staysRoot reports whether the prefix keeps systemd from applying User=. "!!" does so
// only on kernels without ambient capabilities, which have no Landlock either.
func (s start) staysRoot() bool {
	return strings.Contains(s.prefix, "+") || strings.Count(s.prefix, "!") == 1
}

// launcherPrefix leaves out what has gone into the config.
func (s start) launcherPrefix() string {
	return strings.NewReplacer("@", "", ":", "").Replace(s.prefix)
}

func readStart(unit *unitfile.Unit) (start, error) {
	lines := unit.List("ExecStart")
	if len(lines) == 0 {
		return start{}, errors.New("it has no ExecStart=")
	}
	s := start{Setting: lines[len(lines)-1]}
	words, err := unitfile.SplitCommand(s.Value)
	if err != nil {
		return start{}, s.Errorf("%w", err)
	}
	if len(lines) > 1 || slices.Contains(words, unitfile.Word{Text: ";", Bare: true}) {
		return start{}, fault.Hint(s.Errorf("the unit runs several commands, and a config runs one"), "move all but the last to ExecStartPre=")
	}
	s.program = strings.TrimLeft(words[0].Text, "-@:+!")
	s.prefix = strings.TrimSuffix(words[0].Text, s.program)
	for _, word := range words[1:] {
		s.arguments = append(s.arguments, word.Text)
	}
	if strings.HasPrefix(s.program, "|") {
		return start{}, fault.Hint(s.Errorf("the prefix | runs the command through the user's shell"), "name the shell and its -c yourself")
	}
	if path.Base(s.program) == "stepdown" {
		return start{}, fault.Hint(s.Errorf("it runs stepdown already"), "edit its config, or remove that file to start again")
	}
	if strings.Contains(s.prefix, "@") {
		if len(s.arguments) == 0 || path.Base(s.arguments[0]) != path.Base(s.program) {
			return start{}, fault.Hint(s.Errorf("the prefix @ gives the program another name, and stepdown cannot"), "run it through a symlink with that name")
		}
		s.arguments = s.arguments[1:]
	}
	return s, nil
}

// command returns the elements of the key command, as TOML.
func (s *service) command() ([]string, error) {
	program, err := s.program()
	if err != nil {
		return nil, s.start.Errorf("%w", err)
	}
	elements := []string{program.quoted()}
	for _, word := range s.start.arguments {
		element, err := s.argument(word)
		if err != nil {
			return nil, s.start.Errorf("%w", err)
		}
		elements = append(elements, element)
	}
	return elements, nil
}

func (s *service) program() (value, error) {
	if path.IsAbs(s.start.program) || strings.HasPrefix(s.start.program, "%") {
		return s.specifiers.path(s.start.program)
	}
	directories := searchPath
	if own := s.List("ExecSearchPath"); len(own) > 0 {
		directories = nil
		for _, line := range own {
			directories = append(directories, strings.Split(line.Value, ":")...)
		}
	}
	for _, dir := range directories {
		if file, err := exec.LookPath(path.Join("/", dir, s.start.program)); err == nil {
			return literal(file), nil
		}
	}
	return "", fmt.Errorf("there is no program %q in %s", s.start.program, strings.Join(directories, ":"))
}

func (s *service) argument(word string) (string, error) {
	if strings.Contains(s.start.prefix, ":") {
		v, err := s.specifiers.path(word)
		return v.quoted(), err
	}
	// Only a word that starts with $NAME is split. Inside one, that is text.
	if name, ok := strings.CutPrefix(word, "$"); ok && !strings.HasPrefix(name, "{") && !strings.HasPrefix(name, "$") {
		return "{ words = " + suggest.Quote(name) + " }", checkVariable(name)
	}
	v, err := s.specifiers.translate(word, inArgument)
	return v.quoted(), err
}

func checkVariable(name string) error {
	if !envfile.ValidName(name) {
		return fault.Hint(fmt.Errorf("systemd takes %q for the name of a variable", name), "write ${NAME} inside a word, and $$ for a dollar sign")
	}
	return nil
}
