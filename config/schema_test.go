package config

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// A schema is the part of JSON Schema that these tests look at.
type schema struct {
	Ref                     string `json:"$ref"`
	Description, Type       string
	Pattern                 string
	Enum, Examples          []string
	Required                []string
	Minimum, Maximum        *int64
	Default                 json.RawMessage // also valid TOML, for the scalars used
	AdditionalProperties    json.RawMessage
	Items                   *schema
	AllOf, AnyOf, OneOf     []schema
	Properties, Definitions map[string]schema
}

func readSchema(t *testing.T) (root schema) {
	t.Helper()
	if err := json.Unmarshal([]byte(readFile(t, testenv.Repo("packaging", "stepdown.schema.json"))), &root); err != nil {
		t.Fatal(err)
	}
	return root
}

// forms resolves references and alternatives down to schemas with a type.
func (root schema) forms(s schema) (all []schema) {
	if s.Ref != "" {
		return root.forms(root.target(s.Ref))
	}
	if s.Type != "" {
		return []schema{s}
	}
	for _, alternative := range slices.Concat(s.AllOf, s.AnyOf) {
		all = append(all, root.forms(alternative)...)
	}
	return all
}

// target follows a reference such as #/properties/supervise/properties/restart.
func (root schema) target(ref string) schema {
	s := root
	for step := range slices.Chunk(strings.Split(ref, "/")[1:], 2) {
		s = map[string]map[string]schema{"definitions": s.Definitions, "properties": s.Properties}[step[0]][step[1]]
	}
	return s
}

// tables names each table of the schema by its header; the top has none.
func (root schema) tables() map[string]schema {
	all := map[string]schema{"": root}
	var add func(prefix string, table schema)
	add = func(prefix string, table schema) {
		for name, s := range table.Properties {
			if s.Properties != nil {
				all["["+prefix+name+"]"] = s
				add(prefix+name+".", s)
			} else if member := (schema{}); json.Unmarshal(s.AdditionalProperties, &member) == nil && member.Properties != nil {
				all["["+name+".NAME]"] = member
				add(name+".NAME.", member)
			} else if s.Items != nil && s.Items.Properties != nil {
				all["[["+prefix+name+"]]"] = *s.Items
			}
		}
	}
	add("", root)
	return all
}

// needs returns the keys that a table requires. Of alternatives it takes the one
// preferred, or else the first.
func (s schema) needs(preferred string) []string {
	if s.OneOf == nil {
		return s.Required
	}
	return s.OneOf[max(0, slices.IndexFunc(s.OneOf, func(s schema) bool { return s.Required[0] == preferred }))].Required
}

var requiredValues = map[string]string{"path": `"/a"`, "listen": `"unix:///a"`, "command": `["a"]`, "probe": `["a"]`, "signal": "1"}

// opening starts a table, with the keys that the schema requires but for one.
func opening(header string, table schema, except string) string {
	text := header + "\n"
	if member, _, nested := strings.Cut(header, "NAME."); nested {
		text = member + "NAME]\ncommand = ['a']\n" + text
	}
	for _, key := range table.needs(except) {
		if key != except {
			text += key + " = " + requiredValues[key] + "\n"
		}
	}
	return text
}

// eachKey runs a test on each key. Its text lacks only the value.
func eachKey(t *testing.T, test func(t *testing.T, text string, key schema, forms []schema)) {
	root := readSchema(t)
	for header, table := range root.tables() {
		for name, key := range table.Properties {
			t.Run(header+name, func(t *testing.T) { test(t, opening(header, table, name)+name+" = ", key, root.forms(key)) })
		}
	}
}

func TestSchemaHasExactlyTheRealKeys(t *testing.T) {
	top, err := load("f.toml", everyKey(t))
	if err != nil {
		t.Fatal(err)
	}
	readConfig(top)
	actual, described := map[string][]string{}, map[string][]string{}
	for _, table := range top.tables {
		name, _, _ := strings.Cut(table.path.String(), "[")
		name = strings.NewReplacer(".php", ".NAME", ".cleanup", ".NAME").Replace(name)
		key, inMember := table.path.withinMember()
		usersOwnKeys := slices.Contains([]string{"env.set", "env.secrets", "env.defaults", "supervise.signal_map", "service", "job"}, key)
		asAtTheTop := inMember && !slices.Contains([]string{"", "env", "supervise"}, key)
		if !usersOwnKeys && !asAtTheTop {
			actual[name] = slices.Sorted(slices.Values(table.known))
		}
	}
	for _, key := range top.known {
		same(t, key+" is in the sample, which must reach every table", top.values[key].raw != nil || key == "include", true)
	}
	for header, table := range readSchema(t).tables() {
		described[strings.Trim(header, "[]")] = slices.Sorted(maps.Keys(table.Properties))
		same(t, header+" takes other keys", string(table.AdditionalProperties), "false")
		parsed(t, opening(header, table, ""))
		for _, key := range table.needs("") {
			_, err := parse(opening(header, table, key))
			same(t, header+key+" is required", strings.Contains(fmt.Sprint(err), "is missing"), true)
		}
	}
	described["command"] = slices.Sorted(maps.Keys(readSchema(t).Definitions["commandPart"].Properties))
	same(t, "keys", described, actual)
}

func TestSchemaHasTheRealTypes(t *testing.T) {
	eachKey(t, func(t *testing.T, text string, key schema, forms []schema) {
		same(t, "described", key.Description != "", true)
		for kind, sample := range map[string]string{
			"boolean": "true", "integer": "0o1", "string": `"auto"`, "array": "[]", "object": "{}", "number": "0.5",
		} {
			_, err := parse(text + sample)
			inSchema := slices.ContainsFunc(forms, func(s schema) bool { return s.Type == kind })
			same(t, "takes "+kind, inSchema, !strings.Contains(fmt.Sprint(err), ": expected "))
		}
	})
}

func TestSchemaHasTheRealValues(t *testing.T) {
	quoted := regexp.MustCompile(`"([^"]+)"`)
	eachKey(t, func(t *testing.T, text string, _ schema, forms []schema) {
		var enum []string
		for _, form := range forms {
			enum = append(enum, form.Enum...)
			for _, word := range slices.Concat(form.Enum, form.Examples) {
				parsed(t, text+strconv.Quote(word))
				same(t, word+" fits the pattern", regexp.MustCompile(form.Pattern).MatchString(word), true)
			}
		}
		// The parser lists a key's choices when it is given another.
		if _, err := parse(text + `"?"`); strings.Contains(fmt.Sprint(err), "unknown value") {
			var actual []string
			for _, match := range quoted.FindAllStringSubmatch(fault.HintOf(err), -1) {
				actual = append(actual, match[1])
			}
			same(t, "choices", enum, actual)
		}
	})

	root := readSchema(t)
	var actual []string
	for _, c := range model.AllCaps.List() {
		actual = append(actual, c.String())
	}
	same(t, "capabilities", root.forms(*root.Properties["capabilities"].Items)[0].Enum, actual)
	for _, key := range []string{"read", "write", "execute", "bind", "connect"} {
		for _, form := range root.forms(*root.Properties["sandbox"].Properties[key].Items) {
			for _, word := range form.Examples {
				parsed(t, fmt.Sprintf("sandbox.%s = [%q]", key, word))
				same(t, word+" fits the pattern", regexp.MustCompile(form.Pattern).MatchString(word), true)
			}
		}
	}
}

func TestSchemaHasTheRealRanges(t *testing.T) {
	eachKey(t, func(t *testing.T, text string, key schema, _ []schema) {
		if key.Type != "integer" {
			return
		}
		for n, want := range map[int64]bool{*key.Minimum - 1: false, *key.Minimum: true, *key.Maximum: true, *key.Maximum + 1: false} {
			_, err := parse(fmt.Sprint(text, n))
			same(t, fmt.Sprint("takes ", n), err == nil, want)
		}
	})
}

func TestSchemaHasTheRealDefaults(t *testing.T) {
	eachKey(t, func(t *testing.T, text string, key schema, _ []schema) {
		if key.Default == nil {
			return
		}
		without := text[:strings.LastIndexByte(text, '\n')]
		if !reflect.DeepEqual(parsed(t, text+string(key.Default)), parsed(t, without)) {
			t.Errorf("%s is not what leaving the key out gives", key.Default)
		}
	})
}
