package main

import (
	"cmp"
	"fmt"
	"os"
	"strings"
)

const lastRelease = "The last release"

// bothLaunchers returns this build and the released one, with the same arguments.
func (b *bench) bothLaunchers(args ...string) (ours, released *entrant) {
	return command("stepdown", append([]string{b.stepdown}, args...)...), command(lastRelease, append([]string{b.released}, args...)...)
}

func (b *bench) plainLaunch() {
	ours, released := b.bothLaunchers("nobody", "/bin/true")
	peers := []*entrant{
		command("gosu", b.peer("gosu"), "nobody", "/bin/true"),
		command("setpriv", b.peer("setpriv"), "--reuid=nobody", "--regid=nogroup", "--init-groups", "/bin/true"),
		command("runuser", b.peer("runuser"), "-u", "nobody", "--", "/bin/true"),
		command("An empty Go program that execs", b.install("floor", *floorPath)),
	}
	race(20, append(peers, ours, released)...)
	const work = "`stepdown nobody /bin/true`"
	b.timeRow(work, ours, released, "at most 1.15")
	for _, peer := range peers {
		b.timeRow(work, ours, peer, "")
	}
}

func (b *bench) initLaunch() {
	ours, released := b.bothLaunchers("--init", "nobody", "/bin/true")
	tini := command("tini + gosu", b.peer("tini"), "-s", "--", b.peer("gosu"), "nobody", "/bin/true")
	race(12, ours, released, tini)
	const work = "The same with `--init`"
	b.timeRow(work, ours, released, "at most 1.15")
	b.timeRow(work, ours, tini, "")
}

const entrypoint = `#!/bin/bash
set -e
export PASSWORD="$(< @/secret)"
umask 027
mkdir -p @/data
chown nobody:nogroup @/data
exec @/gosu nobody /bin/true
`

const entrypointConfig = `command = ["/bin/true"]
user = "nobody"
umask = "027"
[env]
secrets = { PASSWORD = "@/secret" }
[[directory]]
path = "@/data"
[supervise]
`

func (b *bench) configLaunch() {
	b.write("secret", "hunter2\n")
	b.peer("gosu")
	ours, released := b.bothLaunchers("-f", b.write("config.toml", entrypointConfig))
	script := command("tini + bash + gosu", b.peer("tini"), "-s", "--", b.write("entrypoint", entrypoint))
	race(10, ours, released, script)
	const work = "Secret, umask, directory and init"
	b.timeRow(work, ours, released, "")
	b.timeRow(work, ours, script, "")
}

func (b *bench) accounts() {
	for _, c := range []struct{ sources, target string }{{"files", ""}, {"files systemd", ""}} {
		undo := b.replace("nsswitch.conf", fmt.Sprintf("passwd: %s\ngroup: %[1]s\n", c.sources))
		byNumber, byName := command("stepdown", b.stepdown, "4321:4321", "/bin/true"), command("stepdown by name", b.stepdown, "nobody", "/bin/true")
		race(5, byNumber, byName)
		b.timeRow("`4321:4321` with no account; NSS has `"+c.sources+"`", byNumber, byName, c.target)
		undo()
	}

	const first, count = 100_000, 100_000
	var passwd, group strings.Builder
	for id := first; id < first+count; id++ {
		fmt.Fprintf(&passwd, "user%d:x:%[1]d:%[1]d::/home/user%[1]d:/bin/sh\n", id)
		fmt.Fprintf(&group, "group%d:x:%[1]d:user%[1]d\n", id)
	}
	defer b.replace("passwd", passwd.String())()
	defer b.replace("group", group.String())()
	last := fmt.Sprint("user", first+count-1)
	ours, gosu := command("stepdown", b.stepdown, last, "/bin/true"), command("gosu", b.peer("gosu"), last, "/bin/true")
	race(3, ours, gosu)
	b.timeRow("The last of 100,000 accounts and groups", ours, gosu, "")
}

func (b *bench) footprint() {
	b.megabyteRow("The launcher's size", "at most 6 MB", func(launcher string) (int64, error) {
		info, err := os.Stat(launcher)
		if err != nil {
			return 0, err
		}
		return info.Size(), nil
	})
}

func (b *bench) megabyteRow(work, target string, bytes func(launcher string) (int64, error)) {
	our, ourErr := bytes(b.stepdown)
	their, theirErr := bytes(b.released)
	if err := cmp.Or(ourErr, theirErr); err != nil {
		b.rowNotRun(work, lastRelease, target, err)
		return
	}
	megabytes := func(n int64) string { return fmt.Sprintf("%.2f MB", float64(n)/1e6) }
	printRow(work, lastRelease, megabytes(their), megabytes(our), fmt.Sprintf("%.2f", float64(our)/float64(their)), target)
}
