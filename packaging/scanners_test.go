package packaging_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// vulnerabilityDatabase returns a directory in the Go database's format, with made-up entries.
func vulnerabilityDatabase(t *testing.T) string {
	t.Helper()
	const modified = `"modified": "2026-01-01T00:00:00Z"`
	files := map[string]string{"index/db.json": `{` + modified + `}`}
	ids := map[string][]string{}
	for i, flaw := range []struct{ module, pkg, function string }{
		{"stdlib", "path/filepath", "Base"},
		{"stdlib", "net/http", "Get"},
		{"golang.org/x/sys", "golang.org/x/sys/unix", "Reboot"},
	} {
		id := fmt.Sprintf("GO-0000-000%d", i+1)
		ids[flaw.module] = append(ids[flaw.module], fmt.Sprintf(`{"id": %q, %s}`, id, modified))
		files["ID/"+id+".json"] = fmt.Sprintf(`{"id": %q, %s, "aliases": ["CVE-0000-000%d"], "details": "Made up for a test.", "database_specific": {},
			"affected": [{"package": {"name": %q, "ecosystem": "Go"}, "ranges": [{"type": "SEMVER", "events": [{"introduced": "0"}]}],
			"ecosystem_specific": {"imports": [{"path": %q, "symbols": [%q]}]}}]}`, id, modified, i+1, flaw.module, flaw.pkg, flaw.function)
	}
	var modules []string
	for module, entries := range ids {
		modules = append(modules, fmt.Sprintf(`{"path": %q, "vulns": [%s]}`, module, strings.Join(entries, ",")))
	}
	files["index/modules.json"] = "[" + strings.Join(modules, ",") + "]"

	dir := t.TempDir()
	sh(t, dir, "mkdir index ID")
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func checkVEX(t *testing.T, dist string) {
	needTools(t, "jq")
	query := func(filter string) string {
		return sh(t, dist, `jq --raw-output "$1" stepdown-1.2.3.openvex.json`, filter)
	}
	expect(t, query(`."@context", .author`), "https://openvex.dev/ns/v0.2.0\nThe stepdown project\n")
	expect(t, query(`.statements[] | "\(.vulnerability.aliases[0]) \(.status) \(.justification) \(has("action_statement"))"`),
		"CVE-0000-0001 affected null true\n"+
			"CVE-0000-0002 not_affected vulnerable_code_not_present false\n"+
			"CVE-0000-0003 not_affected vulnerable_code_not_in_execute_path false\n")

	// A scanner matches these with what it finds in the binary.
	expect(t, query(`[.statements[].products[]."@id"] | unique[]`), "pkg:golang/"+sh(t, testenv.Repo(), "go list -m"))
	expect(t, query(`[.statements[].products[].subcomponents[]."@id"] | unique[]`),
		sh(t, dist, `jq --raw-output '.components[].purl' stepdown-1.2.3.cdx.json | grep -e /stdlib@ -e /x/sys@`))
}

func checkSBOM(t *testing.T, dist string) {
	needTools(t, "jq")
	query := func(filter string) string { return sh(t, dist, `jq --raw-output "$1" stepdown-1.2.3.cdx.json`, filter) }
	expect(t, query(`.bomFormat, .metadata.component.version, .serialNumber[:9]`), "CycloneDX\n1.2.3\nurn:uuid:\n")
	expect(t, query(`.components[] | select(.hashes) | .hashes[0].content + "  " + .name`), sh(t, dist, "export LC_ALL=C; sha256sum *-linux-*"))
	expect(t, query(`[.dependencies[] | .ref, .dependsOn[]] | unique[]`), query(`[.metadata.component, .components[] | ."bom-ref"] | sort[]`))

	const modules = `{ go env GOVERSION | sed 's|^go|pkg:golang/stdlib@v|'
		go list -deps -f '{{with .Module}}{{if not .Main}}pkg:golang/{{.Path}}@{{.Version}}{{end}}{{end}}' ./cmd/$1; } | LC_ALL=C sort -u`
	const graph = `(.dependencies | map({(.ref): .dependsOn}) | add) as $graph | `
	for _, command := range []string{"stepdown", "stepdownctl"} {
		reached := query(graph + `[$graph["` + command + `-linux-` + runtime.GOARCH + `"][] | recurse($graph[.][])] | unique[]`)
		expect(t, reached, sh(t, testenv.Repo(), modules, command))
	}
	expectParts(t, query(`.dependencies[] | "\(.ref) needs \(.dependsOn)" | gsub("pkg:golang/|@[^ \"]*"; "")`),
		"\ngolang.org/x/sys needs [\"stdlib\"]\n", "\nstdlib needs []\n")

	testenv.NeedTool(t, "/usr/bin/jsonschema")
	validate := func(filter string) string {
		return sh(t, dist, `jq "$3" stepdown-1.2.3.cdx.json | /usr/bin/python3 "$1" "$2"`,
			testenv.Repo("packaging", "testdata", "validate-sbom.py"), pinnedTool(t, "CYCLONEDX_SCHEMAS"), filter)
	}
	expect(t, validate("."), "")
	expectParts(t, validate(`.serialNumber = "7"`), "'7' does not match")
}
