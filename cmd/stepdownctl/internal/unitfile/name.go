package unitfile

import (
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// A Name is that of a service, such as "a.service", "a@.service" or "a@b.service".
type Name string

var validName = regexp.MustCompile(`^[\w:\\][\w:.\\-]*(@[\w:.@\\-]*)?\.service$`)

var otherTypes = []string{".socket", ".timer", ".path", ".target", ".mount", ".automount", ".swap", ".device", ".slice", ".scope"}

// ParseName adds ".service" to a name that lacks it, as systemctl does.
func ParseName(text string) (Name, error) {
	if slices.Contains(otherTypes, path.Ext(text)) {
		return "", fault.Hint(fmt.Errorf("%s is not a service", text), "name the service that it starts")
	}
	name := strings.TrimSuffix(text, ".service") + ".service"
	if !validName.MatchString(name) {
		return "", fault.Hint(fmt.Errorf("%q is not the name of a unit", text), "name it as you do for systemctl, with no directory")
	}
	return Name(name), nil
}

// Stem is the name without ".service".
func (n Name) Stem() string { return strings.TrimSuffix(string(n), ".service") }

// Prefix is the part of the stem before any "@".
func (n Name) Prefix() string {
	prefix, _, _ := strings.Cut(n.Stem(), "@")
	return prefix
}

// Instance is the part of the stem after the "@".
func (n Name) Instance() string {
	_, instance, _ := strings.Cut(n.Stem(), "@")
	return instance
}

// IsTemplate reports whether the name has an "@" and no instance.
func (n Name) IsTemplate() bool { return n.Stem() == n.Prefix()+"@" }

// template returns the template of an instance, and any other name as it is.
func (n Name) template() Name {
	if n.Instance() == "" {
		return n
	}
	return Name(n.Prefix() + "@.service")
}

// withInstance returns an instance of a template, and any other name as it is.
func (n Name) withInstance(instance string) Name {
	if !n.IsTemplate() {
		return n
	}
	return Name(n.Stem() + instance + ".service")
}

// dropInDirectories returns the directories whose files apply to a name, the most
// specific first: "a-b@c" has those of "a-b@c", "a-b@", "a-@c", "a-@" and "a-".
func (n Name) dropInDirectories() []string {
	names := []Name{n, n.template()}
	prefix := n.Prefix()
	for end := len(prefix) - 2; end > 0; end-- {
		if prefix[end] != '-' {
			continue
		}
		short := prefix[:end+1]
		if n.Instance() != "" {
			names = append(names, Name(short+"@"+n.Instance()+".service"), Name(short+"@.service"))
		}
		names = append(names, Name(short+".service"))
	}
	var directories []string
	for _, name := range slices.Compact(names) {
		directories = append(directories, string(name)+".d")
	}
	return directories
}
