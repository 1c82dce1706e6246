package adopt

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/unitfile"
	"github.com/stepdown-project/stepdown/internal/watch/suggest"
)

// A value is a string of the config, before TOML's quotes: "${NAME}" in it is a
// variable, and "$${" is text.
type value string

func literal(text string) value { return value(strings.ReplaceAll(text, "${", "$${")) }

func (v value) quoted() string { return suggest.Quote(string(v)) }

// variableFor names the variables in which the drop-in has systemd pass a specifier.
var variableFor = map[byte]string{
	'n': "UNIT_NAME", 'N': "UNIT_STEM", 'i': "UNIT_INSTANCE", 'I': "UNIT_INSTANCE_UNESCAPED", 'f': "UNIT_PATH",
	'P': "UNIT_PREFIX_UNESCAPED", 'j': "UNIT_COMPONENT", 'J': "UNIT_COMPONENT_UNESCAPED",
	'y': "UNIT_FILE", 'Y': "UNIT_FILE_DIRECTORY", 'd': "UNIT_CREDENTIALS", 'D': "UNIT_DATA_DIRECTORY",
	'T': "UNIT_TMP", 'V': "UNIT_VAR_TMP", 's': "UNIT_SHELL", 'h': "UNIT_HOME",
	'H': "UNIT_HOST", 'l': "UNIT_SHORT_HOST", 'q': "UNIT_PRETTY_HOST", 'm': "UNIT_MACHINE_ID", 'b': "UNIT_BOOT_ID",
	'a': "UNIT_ARCHITECTURE", 'v': "UNIT_KERNEL", 'o': "UNIT_OS", 'w': "UNIT_OS_VERSION", 'W': "UNIT_OS_VARIANT",
	'B': "UNIT_OS_BUILD", 'M': "UNIT_OS_IMAGE", 'A': "UNIT_OS_IMAGE_VERSION",
}

// specifiers turns %i and its kin into text where they can never change, and
// leaves the rest to systemd.
type specifiers struct {
	fixed  map[byte]string
	passed map[string]byte // the variables that have been used
}

func newSpecifiers(unit *unitfile.Unit) *specifiers {
	fixed := map[byte]string{
		'%': "%", 'p': unit.Name.Prefix(),
		't': "/run", 'S': "/var/lib", 'C': "/var/cache", 'L': "/var/log", 'E': "/etc",
		'u': "root", 'U': "0", 'g': "root", 'G': "0", // the manager's, whatever User= says
	}
	if !unit.Name.IsTemplate() {
		fixed['n'], fixed['N'], fixed['i'] = string(unit.Name), unit.Name.Stem(), unit.Name.Instance()
	}
	return &specifiers{fixed, map[string]byte{}}
}

// assignments returns the words of the drop-in's Environment=.
func (s *specifiers) assignments() (words []string) {
	for _, name := range s.variables() {
		words = append(words, name+"=%"+string(s.passed[name]))
	}
	return words
}

func (s *specifiers) variables() []string { return slices.Sorted(maps.Keys(s.passed)) }

// What systemd replaces in a path, and in an argument. It leaves ${A:-b} alone.
var (
	inPath     = regexp.MustCompile(`%[%a-zA-Z0-9]`)
	inArgument = regexp.MustCompile(`%[%a-zA-Z0-9]|\$\$|\$\{[^:}]*\}`)
)

// path translates text in which systemd expands specifiers and no variable.
func (s *specifiers) path(text string) (value, error) { return s.translate(text, inPath) }

func (s *specifiers) translate(text string, expansions *regexp.Regexp) (value, error) {
	if !utf8.ValidString(text) {
		return "", errors.New("a config cannot hold bytes that are not UTF-8")
	}
	var done value
	var pending string // text since the last variable
	end := 0
	for _, span := range expansions.FindAllStringIndex(text, -1) {
		fixed, variable, err := s.expand(text[span[0]:span[1]])
		if err != nil {
			return "", err
		}
		pending += text[end:span[0]] + fixed
		end = span[1]
		if variable == "" {
			continue
		}
		if strings.HasSuffix(pending, "$") {
			return "", errors.New("a config cannot have a $ right before a variable")
		}
		done += literal(pending) + variable
		pending = ""
	}
	return done + literal(pending+text[end:]), nil
}

// expand returns either text or a variable.
func (s *specifiers) expand(match string) (fixed string, variable value, _ error) {
	if match == "$$" {
		return "$", "", nil
	}
	if name, isVariable := strings.CutPrefix(match, "${"); isVariable {
		name = strings.TrimSuffix(name, "}")
		return "", value("${" + name + ":-}"), checkVariable(name) // to systemd an unset one is empty
	}
	letter := match[1]
	if text, isFixed := s.fixed[letter]; isFixed {
		return text, "", nil
	}
	name, known := variableFor[letter]
	if !known {
		return "", "", fmt.Errorf("the specifier %s is unknown", match)
	}
	s.passed[name] = letter
	return "", value("${" + name + "}"), nil
}
