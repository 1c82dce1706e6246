package unitfile

import (
	"fmt"
	"os"
	"slices"
	"strings"

	sdunit "github.com/coreos/go-systemd/v22/unit"
)

const blanks = " \t\r\n"

// A Unit is a service with its drop-ins.
type Unit struct {
	Name    Name
	File    string
	DropIns []string
	Settings
}

// A Setting is one line of a [Service] section.
type Setting struct{ File, Key, Value string }

// Errorf returns an error that names the setting and its file.
func (s Setting) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s= in %s: %w", s.Key, s.File, fmt.Errorf(format, args...))
}

// Settings are in the order in which they apply.
type Settings []Setting

// All returns every line that has one of the keys.
func (s Settings) All(keys ...string) Settings {
	return slices.DeleteFunc(slices.Clone(s), func(one Setting) bool { return !slices.Contains(keys, one.Key) })
}

// List returns the lines of a key that adds to a list, which an empty value clears.
// Further keys are its other names.
func (s Settings) List(keys ...string) (list Settings) {
	for _, setting := range s.All(keys...) {
		if setting.Value == "" {
			list = nil
		} else {
			list = append(list, setting)
		}
	}
	return list
}

// Last returns the line that decides a key. Its Value is "" if there is none.
func (s Settings) Last(key string) Setting {
	all := s.All(key)
	if len(all) == 0 {
		return Setting{Key: key}
	}
	return all[len(all)-1]
}

// IsOn reports whether a key has a value, and it is not a false one.
func (s Settings) IsOn(key string) bool {
	return !slices.Contains([]string{"", "0", "no", "n", "false", "f", "off"}, strings.ToLower(s.Last(key).Value))
}

// ReadSettings reads the [Service] sections of files.
func ReadSettings(files ...string) (all Settings, _ error) {
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil {
			return nil, err
		}
		settings, err := Parse(file, string(data))
		if err != nil {
			return nil, err
		}
		all = append(all, settings...)
	}
	return all, nil
}

// Parse returns the [Service] sections of one file's text.
func Parse(file, text string) (settings Settings, _ error) {
	options, err := sdunit.DeserializeOptions(strings.NewReader(logicalLines(text)))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	for _, option := range options {
		if option.Section == "Service" {
			settings = append(settings, Setting{file, option.Name, option.Value})
		}
	}
	return settings, nil
}

// logicalLines joins continued lines, and drops comments and what systemd would ignore.
// go-systemd differs from systemd there: it continues a comment that ends in a
// backslash, and keeps one that stands inside a continued line.
func logicalLines(text string) string {
	var out, pending strings.Builder
	for line := range strings.Lines(strings.TrimPrefix(text, "\ufeff") + "\n\n") {
		line = strings.TrimRight(line, "\r\n")
		if start := strings.TrimLeft(line, blanks); strings.HasPrefix(start, "#") || strings.HasPrefix(start, ";") {
			continue
		}
		if backslashes := len(line) - len(strings.TrimRight(line, `\`)); backslashes%2 == 1 {
			pending.WriteString(line[:len(line)-1] + " ")
			continue
		}
		line = strings.Trim(pending.String()+line, blanks)
		pending.Reset()
		if strings.HasPrefix(line, "[") || strings.Contains(line, "=") {
			out.WriteString(line + " \n") // the blank keeps a final, escaped backslash from continuing the line
		}
	}
	return out.String()
}
