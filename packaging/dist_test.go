package packaging_test

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestDist(t *testing.T) {
	repo := release(t)
	shareTools(t, repo)
	dist := filepath.Join(repo, "dist")
	database := vulnerabilityDatabase(t)
	sh(t, repo, `make dist ARCHES=$1 VULNDB="$2"`, runtime.GOARCH, database)

	t.Run("checksums cover every file", func(t *testing.T) {
		expect(t, sh(t, dist, `sha256sum --check SHA256SUMS | sed 's/: OK$//'`), sh(t, dist, "export LC_ALL=C; ls stepdown*"))
	})

	t.Run("a second build is the same", func(t *testing.T) {
		other := testenv.Dir(t)
		sh(t, other, `umask 077 && git clone --quiet "file://$1" .`, repo)
		shareTools(t, other)
		// An empty cache makes the compiler do its work again.
		sh(t, other, `umask 077 && TZ=Asia/Tokyo GOCACHE="$2" make dist ARCHES=$1 VULNDB="$3"`, runtime.GOARCH, t.TempDir(), database)
		expect(t, sh(t, other, "cat dist/SHA256SUMS"), sh(t, dist, "cat SHA256SUMS"))
	})

	t.Run("the SBOM", func(t *testing.T) { checkSBOM(t, dist) })
	t.Run("the OpenVEX statement", func(t *testing.T) { checkVEX(t, dist) })
	t.Run("the licences", func(t *testing.T) { checkLicences(t, dist) })
	t.Run("the image", func(t *testing.T) { checkImage(t, repo) })

	for _, format := range []struct{ name, tool, zshDir, install string }{
		{"deb", "dpkg", "vendor-completions", `mkdir -p var/lib/dpkg && dpkg --root "$PWD" --log /dev/null --install "$1"/*.deb`},
		{"rpm", "rpm", "site-functions", `rpm --root "$PWD" --dbpath /var/lib/rpm --install "$1"/*.rpm`},
		{"apk", "tar", "site-functions", `tar -xzf "$1"/*.apk usr`}, // Debian 12 has no apk
	} {
		t.Run(format.name, func(t *testing.T) {
			container := testenv.WithContainer(t)
			testenv.NeedTool(t, format.tool)
			root := testenv.Dir(t)
			sh(t, root, format.install, dist)
			expect(t, listFiles(t, root+"/usr"), wantedFiles(t, format.zshDir))
			expect(t, sh(t, root, "find usr ! -user 0 -o ! -group 0 -o -type d ! -perm 755"), "")
			expect(t, sh(t, root, "cat usr/share/doc/stepdown/copyright"), sh(t, dist, "cat *.licences.txt"))
			checkVersion(t, root+"/usr/bin/stepdown", repo, "1.2.3")
			checkVersion(t, root+"/usr/bin/stepdownctl", repo, "1.2.3")

			sh(t, root, `install -D "$1" bin/grep && umask 022 && printf %s "$2" >job.toml`, testenv.NeedTool(t, "busybox"), mainJobConfig)
			expect(t, sh(t, root, `"$1" . stepdown -f /job.toml`, container), mainJobOutput)
			expect(t, sh(t, root, `"$1" . /usr/lib/stepdown/bin/gosu 7:8 grep ^Uid /proc/self/status`, container), "Uid:\t7\t7\t7\t7\n")

			writeGroup(t, root)
			sh(t, root, `for name in sh sleep; do ln -s grep bin/$name; done`)
			expect(t, sh(t, root, `"$1" . sh -c 'TOP=/ exec stepdown -f /group.toml'`, container), groupOutput)
		})
	}
}

// checkLicences goes by the SBOM, which is read from the binaries themselves.
func checkLicences(t *testing.T, dist string) {
	needTools(t, "jq")
	licences := sh(t, dist, "cat stepdown-1.2.3.licences.txt")
	const linked = `jq --raw-output '.components[] | select(.type == "library").purl' stepdown-1.2.3.cdx.json | sed 's|^pkg:golang/||; s/@.*//' | grep -vx stdlib`
	for _, module := range strings.Fields(sh(t, dist, linked)) {
		text := sh(t, testenv.Repo(), `cd "$(go list -m -f '{{.Dir}}' "$1")" && cat $(ls | grep -E '^(LICEN[CS]E|COPYING|NOTICE)')`, module)
		if !strings.Contains(licences, module+"\n\n"+text) {
			t.Errorf("the licence of %s is missing", module)
		}
	}
	if !strings.HasPrefix(licences, sh(t, testenv.Repo(), "cat LICENSE")) {
		t.Error("stepdown's own licence does not come first")
	}
}

// checkImage follows docs/install.md. The archive is made again with a foreign
// architecture in front, which Podman must pass over.
func checkImage(t *testing.T, repo string) {
	page, err := os.ReadFile(testenv.Repo("docs", "install.md"))
	if err != nil {
		t.Fatal(err)
	}
	load, copyLine := regexp.MustCompile(`podman load [^`+"`"+`\n]*`).Find(page), regexp.MustCompile(`(?m)^COPY --from.*`).Find(page)
	if load == nil || copyLine == nil {
		t.Fatal("docs/install.md does not show how to use the image")
	}
	dir := testenv.Dir(t)
	sh(t, repo, `mkdir "$1/dist" && cp dist/*-linux-* dist/*.licences.txt "$1/dist"
		for command in stepdown stepdownctl; do cp dist/stepdownctl-linux-$2 "$1/dist/$command-linux-mips"; done
		go run ./packaging/internal/artifacts "$3" file:///nonexistent "$1/dist" 1.2.3 0 mips $2`, dir, runtime.GOARCH, pinnedTool(t, "GOVULNCHECK"))
	sh(t, dir, `install -m 755 "$1" grep && umask 022 && printf %s "$2" >job.toml
		printf '%s\n' 'FROM scratch' 'COPY grep /bin/' 'COPY job.toml /' "$3" >Containerfile`,
		testenv.NeedTool(t, "busybox"), mainJobConfig, string(copyLine))
	for _, engine := range []struct{ testbed, name, tag string }{
		{testenv.WithPodman(t), "podman", "1.2.3"},
		{testenv.WithDocker(t), "docker", "1.2.3-" + runtime.GOARCH},
	} {
		script := strings.Replace(string(load), "podman", engine.name, 1) + ` >&2
			sed "s/1.2.3/$1/" Containerfile >Dockerfile
			docker build --quiet --tag job --file Dockerfile . >&2
			docker cp "$(docker create localhost/stepdown:$1):/LICENSE" .
			cmp LICENSE dist/*.licences.txt
			docker run --rm job stepdown -f /job.toml
			docker run --rm localhost/stepdown:$1 --version`
		job, version, _ := strings.Cut(sh(t, dir, `"$1" sh -ec "$2" sh "$3"`, engine.testbed, script, engine.tag), "stepdown 1.2.3 ")
		expect(t, job, mainJobOutput)
		if version == "" {
			t.Errorf("under %s, the image's entrypoint did not print the version", engine.name)
		}
	}
}

// Neither build has a tag, so only the count of commits orders them.
func TestDebUpgradeFromTheRelease(t *testing.T) {
	container := testenv.WithContainer(t)
	needTools(t, "dpkg")
	old, current, root := testenv.Dir(t), release(t), testenv.Dir(t)
	sh(t, testenv.Repo(), `scripts/export-commit "$(sed -n 's/^RELEASED := //p' Makefile)" "$1"`, old)
	sh(t, current, "git tag --delete v1.2.3")
	sh(t, root, `mkdir -p var/lib/dpkg && install -D "$1" bin/grep && umask 022 && printf %s "$2" >job.toml`, testenv.NeedTool(t, "busybox"), mainJobConfig)
	// With these two flags, dpkg leaves alone what it does not take for an upgrade.
	const install = `dpkg --root "$PWD" --log /dev/null --refuse-downgrade --skip-same-version --install "$1"/dist/*.deb >&2
		dpkg-query --admindir var/lib/dpkg --show --showformat '${Version} ' stepdown
		usr/bin/stepdown --version | cut -d' ' -f2`
	var log string
	for _, step := range []struct{ tree, versions string }{{old, "0.0.0 0.0.0\n"}, {current, "0.0.0.1 0.0.0.1\n"}} {
		shareTools(t, step.tree)
		log = sh(t, step.tree, "make dist ARCHES=$1 2>&1", runtime.GOARCH)
		expect(t, sh(t, root, install, step.tree), step.versions)
		expect(t, sh(t, root, `"$1" . stepdown -f /job.toml`, container), mainJobOutput)
	}
	expect(t, listFiles(t, root+"/usr"), wantedFiles(t, "vendor-completions"))
	expect(t, sh(t, root, install, old), "0.0.0.1 0.0.0.1\n")

	t.Run("with no vulnerability database, make dist says so and writes no statement", func(t *testing.T) {
		expectParts(t, log, "no OpenVEX statement is written: there is no vulnerability database")
		expect(t, sh(t, current, "find dist -name '*vex*'"), "")
	})
}
