package learn

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/watch/suggest"
)

// A place is where a table stands in its config.
type place struct {
	member string   // such as "service.php."; "" at the top level
	heirs  []string // the other services and jobs that have this sandbox
}

func placeOf(whole *config.Config, name string) (p place) {
	note := func(kind string, m config.Member) {
		if m.Name == name {
			p.member = kind + "." + name + "."
		}
		if name == config.Main && m.Sandbox == nil {
			p.heirs = append(p.heirs, m.Name)
		}
	}
	for _, s := range whole.Services {
		note("service", s.Member)
	}
	for _, j := range whole.Jobs {
		note("job", j.Member)
	}
	return p
}

// written is a config's own [sandbox] before ${...} is expanded. What is printed in
// its place must keep the variables, and must not show their values.
type written map[string]spelling

// A spelling is a key's value, or the elements of its array, as TOML.
type spelling struct {
	elements []string
	isArray  bool
}

// UnmarshalTOML takes what package config has accepted already.
func (s *spelling) UnmarshalTOML(value any) error {
	switch value := value.(type) {
	case []any:
		s.isArray = true
		for _, element := range value {
			if err := s.UnmarshalTOML(element); err != nil {
				return err
			}
		}
	case string:
		s.elements = append(s.elements, suggest.Quote(value))
	default:
		s.elements = append(s.elements, fmt.Sprint(value))
	}
	return nil
}

func (s spelling) String() string {
	if s.isArray {
		return "[" + strings.Join(s.elements, ", ") + "]"
	}
	return s.elements[0]
}

// readWritten returns the table that the new one is to replace. What an included file
// adds stays there, unless the service inherits it, which a table of its own ends.
func readWritten(whole *config.Config, given []string, name string) (written, error) {
	inherits := name != config.Main && whole.ForMember(name).Sandbox == whole.Sandbox
	if inherits {
		given, name = whole.FileNames(), config.Main
	}
	all := written{}
	for _, file := range given {
		table, err := readTable(file, name)
		if err != nil {
			return nil, err
		}
		for key, value := range table {
			if value.isArray && key != "best_effort" {
				value.elements = slices.Concat(all[key].elements, value.elements)
			}
			all[key] = value
		}
	}
	return all, nil
}

func readTable(file, name string) (written, error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("cannot read the config: %w", err)
	}
	type holder struct{ Sandbox written }
	var tables struct {
		Sandbox      written
		Service, Job map[string]holder
	}
	if toml.Unmarshal(data, &tables) != nil { // the error could quote a secret
		return nil, fmt.Errorf("%s changed while it was being read", file)
	}
	if name == config.Main {
		return tables.Sandbox, nil
	}
	if service, found := tables.Service[name]; found {
		return service.Sandbox, nil
	}
	return tables.Job[name].Sandbox, nil
}

// meaning returns a table that has only this element of a key. That may have vanished,
// as an empty variable does.
func meaning(key, element string) *config.Sandbox {
	cfg, err := config.Parse("", []byte("[sandbox]\n"+key+" = ["+element+"]"), os.LookupEnv)
	if err != nil {
		return &config.Sandbox{}
	}
	return cfg.Sandbox
}
