package launch

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestRuleOfTrust(t *testing.T)   { playFile(t, "trust.txtar") }
func TestSharedVolumes(t *testing.T) { playFile(t, "shared-volumes.txtar") }

var (
	trustSeed  = flag.Uint64("trust.seed", 1, "seed of TestServiceChoosesNoPath")
	trustDraws = flag.Int("trust.draws", 1, "replacements that it tries for each key, start and component")
)

// A way to start. The tree "private" is closed to the service by its modes or, where
// there is a sandbox, by that alone.
type launchKind struct {
	name, prefix, config string
	serviceID            string
	sandbox              bool
}

var (
	asRoot        = launchKind{"root starts", "", "user = 'app'", "1500:1500", false}
	rootConfines  = launchKind{"root starts a sandbox", "", "user = 'app'", "1500:1500", true}
	userConfines  = launchKind{"the user starts a sandbox", "as 1500:1500", "user = 'app'\naccount_groups = false", "1500:1500", true}
	rootInSandbox = launchKind{"the service is root in a sandbox", "", "user = 'root'", "0:0", true}

	sandboxes = []launchKind{rootConfines, userConfines, rootInSandbox}
	allKinds  = append([]launchKind{asRoot}, sandboxes...)
	rootKinds = []launchKind{asRoot, rootInSandbox}
)

// A pathKey is a use of the path @, which is area/a/b/leaf.
type pathKey struct {
	name, config string
	kinds        []launchKind
	// leaf is a line of bash that makes what the key expects, at $1. It is made in the private
	// tree, and also by the service if chosenLeaf is "". The word hunter2 stands for a leak.
	leaf, chosenLeaf string
	environment      string
	// asUser says that not even root's symlink leads to the private tree.
	asUser bool
}

const (
	privateDirectory = `mkdir $1; echo hunter2 >$1/file`
	rootOnlyScript   = `printf '#!/bin/sh\n[ $(id -u) != 0 ] || echo hunter2\n' >$1; chmod 755 $1`
	scriptDirectory  = `mkdir $1; set $1/run; ` + rootOnlyScript
)

var pathKeys = []pathKey{
	{name: "directory", config: `directory = [{ path = "@", recursive = true, mode = "750" }]`, kinds: allKinds, leaf: privateDirectory, chosenLeaf: "mkdir $1"},
	{name: "new directory", config: `directory = [{ path = "@/new/er" }]`, kinds: allKinds, leaf: privateDirectory, chosenLeaf: "mkdir $1"},
	{name: "socket", config: `socket = [{ listen = "unix://@/s" }]`, kinds: allKinds, leaf: privateDirectory, chosenLeaf: "mkdir $1"},
	{name: "output", config: `output.stdout = "@"`, kinds: sandboxes, leaf: "echo >$1"},
	{name: "output as the user", config: `output.stdout = "@"`, kinds: []launchKind{asRoot}, leaf: "echo >$1", asUser: true},
	{
		name: "env file", config: "env.files = ['@']\nenv.file_vars = ['PW']", kinds: allKinds,
		leaf: "echo A=hunter2 >$1", chosenLeaf: "echo PW_FILE=$WORK/private/secret >$1",
	},
	{name: "secret", config: `env.secrets = { A = "@" }`, kinds: allKinds, leaf: "echo hunter2 >$1", chosenLeaf: "echo own >$1"},
	{name: "NAME_FILE", config: `env.file_vars = ["PW"]`, environment: "PW_FILE=@", kinds: allKinds, leaf: "echo hunter2 >$1", chosenLeaf: "echo own >$1"},
	{name: "include", config: `include = ["@"]`, kinds: []launchKind{asRoot, userConfines, rootInSandbox}, leaf: `echo 'env.set = { A = "hunter2" }' >$1`},
	{name: "groups_of", config: `groups_of = ["@"]`, kinds: []launchKind{asRoot}, leaf: "touch $1; chgrp spare $1", chosenLeaf: "touch $1"},
	{name: "root hook", config: `before = [{ as = "root", command = ["@"] }]`, kinds: rootKinds, leaf: rootOnlyScript},
	{name: "root hook's interpreter", config: `before = [{ as = "root", command = ["$WORK/script"] }]`, kinds: rootKinds, leaf: rootOnlyScript},
	{name: "root hook's workdir", config: `before = [{ as = "root", workdir = "@", command = ["./run"] }]`, kinds: rootKinds, leaf: scriptDirectory},
	{name: "root hooks' directory", config: `before = [{ as = "root", folder = "@" }]`, kinds: rootKinds, leaf: scriptDirectory},
	{name: "user hook", config: `before = [{ command = ["@"] }]`, kinds: []launchKind{asRoot}, leaf: rootOnlyScript, asUser: true},
	{name: "workdir", config: `workdir = "@"`, kinds: []launchKind{asRoot, rootConfines}, leaf: privateDirectory, chosenLeaf: "mkdir $1", asUser: true},
	{name: "read rule", config: `sandbox.read = ["@"]`, kinds: sandboxes, leaf: privateDirectory, chosenLeaf: "mkdir $1"},
	{name: "write rule", config: `sandbox.write = ["@", "$WORK/own"]`, kinds: sandboxes, leaf: privateDirectory, chosenLeaf: "mkdir $1"},
	{name: "execute rule", config: `sandbox.execute = ["-@"]`, kinds: sandboxes, leaf: privateDirectory, chosenLeaf: "mkdir $1"},
}

var components = []string{"a", "a/b", "a/b/leaf"}

// The ways in which a service comes to be able to fill a name in the directory $parent.
var openings = []string{"chown $id $parent", "chmod 1777 $parent", "chgrp ${id#*:} $parent; chmod 775 $parent"}

// What it then puts at $name. $target is the same name in the private tree.
var replacements = []string{
	"as $id ln -s $target $name",
	"as $id ln -s $(realpath --relative-to $parent $target) $name",
	"ln -s $target own/roots; as $id mv own/roots $name",
	"ln -s $target own/roots; as $id ln -s $WORK/own/roots $name",
	`as $id bash -ec "mkdir -p area/a/b; $(declare -f chosen_leaf); chosen_leaf area/a/b/leaf"`,
}

// For each key that names a path, and each component of it that the service could replace,
// nothing of the private tree is read, changed, run as root or opened to the sandbox.
func TestServiceChoosesNoPath(t *testing.T) {
	t.Parallel()
	needShell(t)
	if outcome(t, shell(t, accountsIn(t), "stepdown --sandbox app true")).status != 0 {
		testenv.Skip(t, "Landlock")
	}
	random := rand.New(rand.NewPCG(*trustSeed, 0))
	for _, key := range pathKeys {
		for _, kind := range key.kinds {
			var trials []trial
			for _, component := range slices.Repeat(components, *trustDraws) {
				opening, replacement := openings[random.IntN(len(openings))], replacements[random.IntN(len(replacements))]
				trials = append(trials, trial{key, kind, component, opening + "; " + replacement, true})
			}
			t.Run(key.name+"/"+kind.name, func(t *testing.T) {
				// This shows that the config is sound, and that a leak would be seen.
				control := trial{key, kind, "a/b/leaf", "ln -s $target $name", false}
				if leaked, said := control.run(t); leaked == key.asUser {
					t.Errorf("with root's own symlink, leaked is %t:\n%s", leaked, said)
				}
				for _, trial := range trials {
					if leaked, said := trial.run(t); leaked {
						t.Errorf("seed %d, at %s, after %s:\n%s", *trustSeed, trial.component, trial.replace, said)
					}
				}
			})
		}
	}
}

func accountsIn(t *testing.T) string {
	t.Helper()
	dir := testenv.Dir(t)
	writeAccounts(t, dir)
	return dir
}

type trial struct {
	key                pathKey
	kind               launchKind
	component, replace string
	areaIsWritable     bool
}

func (tr trial) config() string {
	const look = "env; id; cat file $WORK/private/a/b/leaf/file; true"
	text := fmt.Sprintf("%s\ncommand = ['sh', '-c', '%s']\n%s\n", tr.kind.config, look, tr.key.config)
	if tr.kind.sandbox && !strings.Contains(text, "sandbox.write") {
		text += `sandbox.write = ["$WORK/own"]`
	}
	if tr.areaIsWritable {
		text = strings.Replace(text, `"$WORK/own"`, `"$WORK/own", "$WORK/area"`, 1)
	}
	return text
}

func (tr trial) run(t *testing.T) (leaked bool, said string) {
	t.Helper()
	closePrivate, chosenLeaf := "chmod 700 private", tr.key.chosenLeaf
	if tr.kind.sandbox {
		closePrivate = "chown -R ${id%:*} private"
	}
	if chosenLeaf == "" {
		chosenLeaf = tr.key.leaf
	}
	name := "area/" + tr.component
	script := strings.Join([]string{
		"set -e",
		fmt.Sprintf("id=%s name=%s parent=%s target=$WORK/private/%s", tr.kind.serviceID, name, path.Dir(name), tr.component),
		"leaf() { " + tr.key.leaf + "; }; chosen_leaf() { " + chosenLeaf + "; }",
		"mkdir -p private/a/b own $parent; chown $id own; echo hunter2 >private/secret; leaf private/a/b/leaf",
		"echo '#!@' >script; chmod +x script",
		closePrivate,
		tr.replace,
		"look() { find private -printf '%p %U:%G %m %s\\n'; }; before=$(look)",
		tr.key.environment + " " + tr.kind.prefix + " stepdown -f c.toml 2>&1 || true",
		`[ "$before" = "$(look)" ] || echo the private tree has changed`,
	}, "\n")
	fill := strings.NewReplacer("@", "$WORK/area/a/b/leaf").Replace
	r := scenario{config: fill(tr.config()), script: fill(script)}.run(t)
	if r.status != 0 {
		t.Fatalf("the set-up failed: %s\n%s", r.stderr, script)
	}
	signs := []string{"hunter2", "(spare)", "the private tree has changed"}
	return slices.ContainsFunc(signs, func(sign string) bool { return strings.Contains(r.stdout, sign) }), r.stdout
}
