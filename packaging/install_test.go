package packaging_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// layout leaves out the manual, which wantedFiles adds.
const layout = `bin/stepdown 755
bin/stepdownctl 755
lib/stepdown/bin/gosu ../../../bin/stepdown
lib/stepdown/bin/su-exec ../../../bin/stepdown
lib/systemd/system/stepdown@.service 644
share/bash-completion/completions/stepdown 644
share/bash-completion/completions/stepdownctl 644
share/doc/stepdown/copyright 644
share/fish/vendor_completions.d/stepdown.fish 644
share/fish/vendor_completions.d/stepdownctl.fish 644
share/man/man1/stepdown.1.gz 644
share/man/man1/stepdownctl.1.gz 644
share/man/man5/stepdown.toml.5.gz 644
share/stepdown/stepdown.schema.json 644
share/zsh/site-functions/_stepdown 644
share/zsh/site-functions/_stepdownctl 644
`

// wantedFiles is what listFiles should find under the prefix.
func wantedFiles(t *testing.T, zshDir string) string {
	t.Helper()
	return sh(t, testenv.Repo(), `{ printf %s "$1"; find README.md docs -type f -printf 'share/doc/stepdown/%p 644\n'; } | LC_ALL=C sort`,
		strings.ReplaceAll(layout, "site-functions", zshDir))
}

// listFiles gives each file with its mode, and each symlink with its target.
func listFiles(t *testing.T, dir string) string {
	t.Helper()
	return sh(t, dir, `find . -type f -printf '%P %m\n' -o -type l -printf '%P %l\n' | LC_ALL=C sort`)
}

func TestInstall(t *testing.T) {
	repo, dest := release(t), testenv.Dir(t)
	shareTools(t, repo)
	prefix := dest + "/opt/sd"
	// The second make is sudo's, whose PATH may have no go.
	sh(t, repo, `make; go() { false; }; export -f go; make install SHELL=bash DESTDIR="$1" PREFIX=/opt/sd`, dest)
	expect(t, listFiles(t, prefix), wantedFiles(t, "site-functions"))

	t.Run("the unit follows the prefix", func(t *testing.T) {
		expect(t, sh(t, prefix, `grep -o '^ExecStart=[^ ]*' lib/systemd/system/stepdown@.service`), "ExecStart=/opt/sd/bin/stepdown\n")
	})

	t.Run("man finds and shows the pages", func(t *testing.T) {
		needTools(t, "man")
		for _, page := range []string{"stepdown(1)", "stepdown.toml(5)", "stepdownctl(1)"} {
			name, _, _ := strings.Cut(page, "(")
			text := sh(t, prefix, `man --manpath "$PWD/share/man" "$1"`, page)
			if !strings.HasPrefix(text, page) || !regexp.MustCompile(`NAME\s+`+name+` - `).MatchString(text) {
				t.Errorf("%s begins\n%.300s", page, text)
			}
		}
	})

	t.Run("symlinks overwrite nothing", func(t *testing.T) {
		const makeSymlinks = `make --silent -C "$1" install-links DESTDIR="$2" PREFIX=/opt/sd`
		const commands = "stepdown 755\nstepdownctl 755\n"
		for create, listed := range map[string]string{"install -m 700 /dev/null su-exec": "su-exec 700\n", "ln -s gone su-exec": "su-exec gone\n"} {
			refusal := sh(t, prefix+"/bin", create+"; ! "+makeSymlinks+" 2>&1", repo, dest)
			if !strings.Contains(refusal, "will not overwrite "+prefix+"/bin/su-exec") {
				t.Errorf("after %s: %s", create, refusal)
			}
			expect(t, listFiles(t, prefix+"/bin"), commands+listed)
			sh(t, prefix, "rm bin/su-exec")
		}
		sh(t, prefix, makeSymlinks+"; "+makeSymlinks, repo, dest)
		expect(t, listFiles(t, prefix+"/bin"), "gosu stepdown\n"+commands+"su-exec stepdown\n")
	})
}

// The commands run as written. They install for real, so they run where every
// write to the root file system is discarded.
func TestInstallPage(t *testing.T) {
	testbed := testenv.WithSystemd(t)
	needTools(t, "dpkg")
	page, err := os.ReadFile(testenv.Repo("docs", "install.md"))
	if err != nil {
		t.Fatal(err)
	}
	script := `sudo() { "$@"; }` + "\n"
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllSubmatch(page, -1) {
		script += string(block[1])
	}
	script += `echo installed:
		for bin in /usr/local/bin "$GOBIN" /usr/bin; do $bin/stepdown 7:8 id -u; done
		/usr/local/bin/su-exec 7:8 id -g`

	// Only the working directory is sure to be seen in there, so it holds all.
	repo := release(t)
	shareTools(t, repo)
	sh(t, repo, `mkdir tools && cp -R .tools/{github.com,golang.org} tools && rm .tools && mv tools .tools && go mod vendor`)
	out := sh(t, repo, `GOBIN=/tmp/gobin "$1" "$2" bash -ec "$3"`, testbed, testenv.Dir(t), script)
	before, after, _ := strings.Cut(out, "installed:\n")
	if !strings.Contains(before, "stepdown as gosu") {
		t.Errorf("gosu --version was not answered by stepdown:\n%s", before)
	}
	expect(t, after, "7\n7\n7\n8\n")
}

// The usual checkout is a user's, in a home directory that nobody else can enter.
func TestDemoInAPrivateCheckout(t *testing.T) {
	testenv.NeedRoot(t)
	out := sh(t, release(t), `chown -hR 1500:1500 . && chmod 700 . && make demo`)
	_, launch, _ := strings.Cut(out, "== The launch")
	for _, want := range []string{"(nobody)", "CapEff:\t0000000000000400", "out of reach"} {
		if !strings.Contains(launch, want) {
			t.Errorf("%q is missing from\n%s", want, launch)
		}
	}
}
