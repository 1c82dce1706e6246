package packaging_test

import (
	"os"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// commit is a shell function that commits everything.
const commit = `commit() { git add . && GIT_CONFIG_GLOBAL=/dev/null git -c user.name=test -c user.email= commit --quiet --allow-empty --message next; }
`

// sample returns a repository with this project's Makefile, scripts and tools,
// around a module that is quick to check. files holds names and contents in turn.
func sample(t *testing.T, files ...string) string {
	t.Helper()
	testenv.Long(t)
	needTools(t, "git", "make")
	dir := testenv.Dir(t)
	sh(t, dir, commit+`cp -R "$1"/{Makefile,scripts,.gitignore} . && rm -r scripts/mutate && ln -s "$1/.tools" . && shift
		printf 'module example.com/sample\ngo 1.26\n' >go.mod
		mkdir -p internal/test/e2e && printf 'module example.com/nested\ngo 1.26\n' >internal/test/e2e/go.mod
		while [ $# -gt 0 ]; do mkdir -p "$(dirname "$1")" && printf '%s\n' "$2" >"$1" && shift 2; done
		git init --quiet && commit`, append([]string{testenv.Repo()}, files...)...)
	return dir
}

// pinnedTool returns the path in a variable of the Makefile, or skips the test.
func pinnedTool(t *testing.T, variable string) string {
	t.Helper()
	path := sh(t, testenv.Repo(), `sed -n "s/^$1 := //p" Makefile`, variable)
	path = testenv.Repo(strings.TrimSpace(path))
	if _, err := os.Stat(path); err != nil {
		testenv.Skip(t, "the "+variable+" that make test installs")
	}
	return path
}

func expectParts(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%q is missing from\n%s", part, got)
		}
	}
}

func TestVersionRisesWithEachCommit(t *testing.T) {
	needTools(t, "dpkg")
	dir := sample(t)
	versions := sh(t, dir, commit+`scripts/version
		for i in {2..10}; do commit; done; scripts/version
		git tag v0.1.0; scripts/version
		commit; scripts/version
		commit; git tag v0.1.1; scripts/version`)
	expect(t, versions, "0.0.0.1\n0.0.0.10\n0.1.0\n0.1.0.1\n0.1.1\n")
	sh(t, dir, `last=0.0.0; for next in $1; do dpkg --compare-versions $last lt $next; last=$next; done`, versions)

	shallow := sh(t, testenv.Dir(t), `git clone --quiet --depth 1 "file://$1" . && scripts/version 2>&1`, sample(t))
	expectParts(t, shallow, "git fetch --unshallow", "\n0.0.0\n")
}

func TestAPIDiff(t *testing.T) {
	dir := sample(t, "api/api.go", "package api\nfunc Kept(int) {}", "internal/own/own.go", "package own\nfunc Free() {}")
	pinnedTool(t, "APIDIFF")
	released := "EARLIER_RELEASES= RELEASED=" + strings.TrimSpace(sh(t, dir, "git rev-parse HEAD"))

	grown := sh(t, dir, commit+`echo 'func Added() {}' >>api/api.go && rm -r internal/own && commit && make apidiff $1`, released)
	expectParts(t, grown, "sample/api is compatible")
	expectParts(t, sh(t, dir, `sed -i s/int/string/ api/api.go; ! make apidiff $1 2>&1`, released), "sample/api breaks", "Kept: changed")
	earlier := sh(t, dir, commit+`commit; ! make apidiff EARLIER_RELEASES=HEAD~2 RELEASED=HEAD 2>&1`)
	expectParts(t, earlier, "Kept: changed")
	expectParts(t, sh(t, dir, `rm -r api; ! make apidiff $1 2>&1`, released), "example.com/sample/api")

	shallow := sh(t, testenv.Dir(t), `git clone --quiet --depth 1 "file://$2" . && ln -s "$2/.tools" .; ! make apidiff $1 2>&1`, released, dir)
	expectParts(t, shallow, "shallow clone. Run 'git fetch --unshallow'")
}

func TestFuzzFindsEveryTarget(t *testing.T) {
	dir := sample(t,
		"a/a_test.go", "package a\nimport \"testing\"\nfunc FuzzBad(f *testing.F) { f.Add(1); f.Fuzz(func(t *testing.T, n int) { t.Fail() }) }",
		"internal/test/e2e/b/b_test.go", "package b_test\nimport \"testing\"\n"+
			"func FuzzGood(f *testing.F) { f.Fuzz(func(*testing.T, int) {}) }\nfunc FuzzGoodToo(f *testing.F) { FuzzGood(f) }")
	expectParts(t, sh(t, dir, `! make fuzz FUZZTIME=5x 2>&1`), "== FuzzGood in internal/test/e2e/b", "== FuzzGoodToo in internal/test/e2e/b", "these failed: a:FuzzBad\n")
	expectParts(t, sh(t, dir, `make fuzz FUZZTIME=5x FUZZ=Good`), "Fuzz targets run: 2.")
	expectParts(t, sh(t, dir, `! make fuzz FUZZ=Absent 2>&1`), "no target matches 'Absent'")
}

func TestVulncheckWithALocalDatabase(t *testing.T) {
	dir := sample(t, "main.go", "package main\nimport \"path/filepath\"\nfunc main() { println(filepath.Base(\"a\")) }")
	sh(t, dir, `cp -R "$1" 'my db'`, vulnerabilityDatabase(t))
	pinnedTool(t, "GOVULNCHECK")
	expectParts(t, sh(t, dir, `! make vulncheck VULNDB='my db'`), "GO-0000-0001", "filepath.Base")
	expectParts(t, sh(t, dir, `sed -i s/Base/Ext/ main.go && make vulncheck VULNDB='my db'`), "No vulnerabilities found")
	expectParts(t, sh(t, dir, `! make vulncheck VULNDB=missing 2>&1`), "missing: no such file")
}
