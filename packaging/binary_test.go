package packaging_test

import (
	"debug/elf"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// shipped returns the launcher for an architecture, built with the Makefile's flags.
func shipped(t *testing.T, arch string) string {
	t.Helper()
	testenv.Long(t)
	needTools(t, "make")
	bin := testenv.Dir(t)
	sh(t, testenv.Repo(), `GOARCH=$1 make build BIN="$2"`, arch, bin)
	return filepath.Join(bin, "stepdown")
}

func isStatic(t *testing.T, path string) bool {
	t.Helper()
	file, err := elf.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close() //nolint:errcheck // read only
	return !slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP })
}

func TestLauncherIsSmallAndStatic(t *testing.T) {
	const limit = 6_000_000
	launcher := shipped(t, "amd64")
	info, err := os.Stat(launcher)
	if err != nil {
		t.Fatal(err)
	}
	if info.Size() > limit {
		t.Errorf("the launcher has %d bytes, and the limit is %d", info.Size(), limit)
	}
	if !isStatic(t, launcher) {
		t.Error("the launcher needs a dynamic loader")
	}
}

// Scanners report every flaw in a package that is linked, used or not.
func TestLauncherLinksNoLargePackage(t *testing.T) {
	for _, cgo := range []string{"0", "1"} {
		linked := strings.Fields(sh(t, testenv.Repo(), "CGO_ENABLED=$1 go list -deps ./cmd/stepdown", cgo))
		if !slices.Contains(linked, "syscall") {
			t.Fatalf("this is not a list of the launcher's packages: %q", linked)
		}
		for _, banned := range []string{"net/http", "crypto/tls", "os/user", "text/template"} {
			if slices.Contains(linked, banned) {
				t.Errorf("with CGO_ENABLED=%s the launcher links %s", cgo, banned)
			}
		}
	}
}

// Go raises each module of the importer's to the version that our go.mod requires.
func TestImporterOfCredsGetsNoTestDependency(t *testing.T) {
	testenv.Long(t)
	const module = "github.com/stepdown-project/stepdown"
	required := sh(t, testenv.Dir(t), `
		printf 'package main\nimport _ "%s/creds"\nfunc main() {}\n' "$1" >main.go
		go mod init example.com/server
		go mod edit -require "$1@v0.0.0" -replace "$1=$2"
		cp "$2/go.sum" .
		go build -mod=mod -buildvcs=false
		go mod graph | sed -n "s|^$1@v0.0.0 \(.*/.*\)@.*|\1|p" | LC_ALL=C sort`, module, testenv.Repo())
	linked := sh(t, testenv.Repo(), `go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}}{{end}}{{end}}' ./cmd/... | LC_ALL=C sort -u`)
	expect(t, required, linked)
}

func TestMainJobOnArm64UnderQemu(t *testing.T) {
	testenv.NeedRoot(t)
	checkMainJob(t, testenv.NeedTool(t, "qemu-aarch64-static"), shipped(t, "arm64"))
}

// git is told to find the module's URL in a local repository. The other modules come
// from this machine's cache, and the made-up release stays out of that.
func TestGoInstallFromAGitURL(t *testing.T) {
	testenv.NeedRoot(t)
	needTools(t, "gcc")
	origin, dir := release(t), testenv.Dir(t)
	sh(t, dir, `module=github.com/stepdown-project/stepdown
		export GIT_CONFIG_GLOBAL=$PWD/gitconfig GIT_ALLOW_PROTOCOL=file
		git config --global "url.file://$1.insteadOf" https://$module
		export GOPROXY=file://$(go env GOMODCACHE)/cache/download GOPRIVATE=$module GOSUMDB=off
		CGO_ENABLED=1 GOMODCACHE=$PWD/modules GOBIN=$PWD go install -modcacherw $module/cmd/...@v1.2.3`, origin)

	launcher := filepath.Join(dir, "stepdown")
	if isStatic(t, launcher) {
		t.Error("the launcher was built without cgo")
	}
	expectParts(t, sh(t, dir, "./stepdownctl --version"), "stepdownctl v1.2.3 ")
	checkMainJob(t, launcher)
	writeGroup(t, dir)
	expect(t, sh(t, dir, `TOP=$PWD ./stepdown -f group.toml`), groupOutput)
}

func checkVersion(t *testing.T, program, repo, version string) {
	t.Helper()
	want := filepath.Base(program) + " " + version + " (commit " + sh(t, repo, "git rev-parse HEAD")[:12] + ", go1."
	if got := sh(t, repo, `"$1" --version`, program); !strings.HasPrefix(got, want) {
		t.Errorf("got %q, want %q at its start", got, want)
	}
}
