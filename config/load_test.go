package config

import (
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// memory holds the text of files by name.
type memory map[string]string

func (m memory) ReadFile(name string) ([]byte, error) {
	text, found := m[name]
	if !found {
		return nil, fmt.Errorf("%s: %w", name, fs.ErrNotExist)
	}
	return []byte(text), nil
}

func (m memory) ReadDir(directory string) (names []string, err error) {
	for name := range m {
		if path.Dir(name) == directory {
			names = append(names, path.Base(name))
		}
	}
	return names, nil
}

func (m memory) load(names ...string) (*Config, error) {
	return Loader{Files: m, LookupEnv: testEnv}.Load(names...)
}

func TestFilesAreMergedInOrder(t *testing.T) {
	c, err := memory{
		"/a.toml":        "include = ['/d/*.toml', '${EMPTY}', '/none/*', '/one']\ngroups = ['a']",
		"/d/2.toml":      "groups = ['2']",
		"/d/10.toml":     "groups = ['10']",
		"/d/.lock.toml":  "not TOML",
		"/d/10.toml.bak": "not TOML",
		"/one":           "groups = ['one']",
		"/b.toml":        "include = ['/e/*']\ngroups = ['b']",
		"/e/x":           "groups = ['x']",
	}.load("/a.toml", "/b.toml")
	if err != nil {
		t.Fatal(err)
	}
	same(t, "groups", c.Groups, []string{"a", "10", "2", "one", "b", "x"})
	same(t, "files", c.FileNames(), []string{"/a.toml", "/d/10.toml", "/d/2.toml", "/one", "/b.toml", "/e/x"})
	same(t, "directories", c.IncludedDirectories(), []string{"/d", "/none", "/e"})
	same(t, "first", c.FileName(), "/a.toml")
}

func TestWhatALaterFileReplaces(t *testing.T) {
	for _, c := range []struct{ first, second, whole string }{
		{"reload.signal = 'HUP'", "reload.command = ['a']", ""},
		{"service.s = { command = ['a'], reload.signal = 'HUP' }", "service.s = { command = ['b'], reload.command = ['a'] }", ""},
		{"health.probe = ['a', 'b']", "health.probe = ['c']", ""},
		{"workdir = '${UNSET}'", "workdir = '/a'", ""},
		{"sandbox.best_effort = ['udp']", "sandbox.best_effort = ['unix']", ""},
		{"service.s.command = ['${UNSET}']", "service.s.if = false", ""},
		{"[health]\ninterval = '1s'", "health.probe = ['a']", "health = { interval = '1s', probe = ['a'] }"},
		{"after = ['a']", "after = ['b', 'a']", "after = ['a', 'b']"},
		{"service.reload.command = ['a']", "service.reload.nice = 1", "service.reload = { command = ['a'], nice = 1 }"},
	} {
		got, err := memory{"1": c.first, "2": c.second}.load("1", "2")
		if err != nil {
			t.Fatal(err)
		}
		if c.whole == "" {
			c.whole = c.second
		}
		same(t, c.first+" and "+c.second, withoutPositions(got), parsed(t, c.whole))
	}
}

func TestErrorsNameTheFileAndLine(t *testing.T) {
	const base = "user = 'a'\ncommand = ['a']\ninclude = ['/d/*']\n"
	half := strings.Repeat("#", MaxSize/2)
	many := memory{"/a": base}
	for i := range maxFiles {
		many[fmt.Sprintf("/d/%04d", i)] = ""
	}
	for want, files := range map[string]memory{
		"/d/b:3: directory[1].mode: the bare":     {"/a": base + "[[directory]]\npath = '/a'", "/d/b": "[[directory]]\npath = '/b'\nmode = 750"},
		`/d/b:2: unknown key "sandbox.raed"`:      {"/a": base + "[sandbox]", "/d/b": "[sandbox]\nraed = []"},
		"/a:4: login: expected":                   {"/a": base + "login = 1", "/d/b": "workdir = 1"},
		"/a:4: groups: expected an array":         {"/a": base + "groups = 'a'", "/d/b": "groups = ['b']"},
		"/a:4: sandbox: expected a table":         {"/a": base + "sandbox = true", "/d/b": "[sandbox]"},
		"/d/b:1: sandbox: expected a table":       {"/a": base + "[sandbox]", "/d/b": "sandbox = false"},
		"/d/b:2: expected = after the key":        {"/a": base, "/d/b": "\nuser"},
		"/d/b:2: capabilities cannot go with":     {"/a": base + "drop = 'temporary'", "/d/b": "\ncapabilities = ['chown']"},
		"/d/b:2: include: an included file":       {"/a": base, "/d/b": "\ninclude = []"},
		"/a:1: include: an included file":         {"/a": "include = ['/*']"},
		"/a:1: include[1]: /no: file does not":    {"/a": "include = ['/no']"},
		`/a:1: include[1]: "d/*" is not an abs`:   {"/a": "include = ['d/*']"},
		"/a:1: include[1]: has a wildcard in a":   {"/a": "include = ['/*/b']"},
		"/a:1: include[1]: is not a file or":      {"/a": "include = ['/d/']"},
		"/a:1: include: expected an array":        {"/a": "include = '/d/*'"},
		"/d/c: with the files before it, the con": {"/a": base, "/d/b": half, "/d/c": half},
		"/d/b:9996: there are more keys and val":  {"/a": base + numbered("a%d=1", maxItems/2), "/d/b": numbered("b%d=1", maxItems/2)},
		"/d/0999: there are more config files":    many,
	} {
		c, err := files.load("/a")
		if err == nil {
			err = c.Check()
		}
		if !strings.HasPrefix(fmt.Sprint(err), want) || fault.HintOf(err) == "" {
			t.Errorf("got %v; hint: %s\nwant %s", err, fault.HintOf(err), want)
		}
	}
}

func TestParseRefusesAnIncludeThatItCannotRead(t *testing.T) {
	_, err := parse("include = ['/d/*.toml']")
	refusal{message: "1: include[1]: this program reads a config from a single file"}.check(t, err)
}

// cut spreads a table's keys over layers, as the manual says that they merge. A
// value that is replaced gets a decoy in an earlier layer.
func cut(random *rand.Rand, whole map[string]any, layers []map[string]any) {
	const added = " directory socket before file groups groups_of capabilities optional_capabilities after keep files file_vars " +
		"unset read write execute unix allow_syscalls bind connect bind_udp connect_udp "
	for _, key := range slices.Sorted(maps.Keys(whole)) {
		table, isTable := whole[key].(map[string]any)
		list, isList := whole[key].([]any)
		if tables, isTables := whole[key].([]map[string]any); isTables {
			for _, table := range tables {
				list, isList = append(list, table), true
			}
		}
		switch {
		case isTable && key != "reload":
			var parts []map[string]any
			for _, layer := range layers {
				parts = append(parts, map[string]any{})
				layer[key] = parts[len(parts)-1]
			}
			cut(random, table, parts)
		case isList && strings.Contains(added, " "+key+" "):
			for i, layer := range layers {
				n := random.IntN(len(list) + 1)
				if i == len(layers)-1 {
					n = len(list)
				}
				layer[key], list = list[:n], list[n:]
			}
		default:
			last := random.IntN(len(layers))
			layers[random.IntN(last+1)][key] = decoy(whole[key])
			layers[last][key] = whole[key]
		}
	}
}

func decoy(value any) any {
	switch value.(type) {
	case map[string]any:
		return map[string]any{"decoy": true}
	case []any:
		return []any{"decoy"}
	}
	return "decoy"
}

// A plan is made from the Config alone, so equal configs give equal plans.
func TestAConfigCutIntoLayersIsTheWhole(t *testing.T) {
	text := strings.ReplaceAll(everyKey(t), "0o660", "'660'") // the encoder would write it in decimal
	want, whole := parsed(t, text), map[string]any{}
	if _, err := toml.Decode(text, &whole); err != nil {
		t.Fatal(err)
	}
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		layers := make([]map[string]any, 1+random.IntN(4))
		for i := range layers {
			layers[i] = map[string]any{}
		}
		cut(random, whole, layers)
		byInclude := seed%2 == 0
		if byInclude {
			layers[0]["include"] = []string{"/d/[1-9]"}
		}
		files := memory{}
		for i, layer := range layers {
			data, err := toml.Marshal(layer)
			if err != nil {
				t.Fatal(err)
			}
			files[fmt.Sprint("/d/", i)] = string(data)
		}
		names := slices.Sorted(maps.Keys(files))
		if byInclude {
			names = names[:1]
		}
		got, err := files.load(names...)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		same(t, fmt.Sprint("seed ", seed), withoutPositions(got), want)
	}
}

func FuzzLayers(f *testing.F) {
	f.Add(everyKey(f), everyKey(f))
	f.Add("include = ['/d/*']\nsandbox = 1", "[sandbox]\n[[service]]")
	f.Add("[[directory]]\n[job.a]", "directory = [1]\njob.a.after = ['a']")
	f.Fuzz(func(t *testing.T, first, second string) {
		c, err := memory{"/a": first, "/d/b": second}.load("/a", "/d/b")
		if err == nil {
			err = c.Check()
		}
		if err != nil && (!strings.HasPrefix(err.Error(), "/") || fault.HintOf(err) == "") {
			t.Errorf("no file or no hint: %v", err)
		}
	})
}
