package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

var dropIns = []string{
	"[env]\nset = { OPTS = \"-a 'b c'\" }\n",
	"[limits]\ncore = 0\n",
	"[[directory]]\npath = \"@/data\"\n",
}

func (b *bench) layeredLaunch() {
	must(os.Mkdir(filepath.Join(b.dir, "app.d"), 0o755))
	for i, text := range dropIns {
		b.write(fmt.Sprintf("app.d/%d.toml", i), text)
	}
	layered := b.write("layered.toml", `include = ["@/app.d/*.toml"]
user = "nobody"
command = ["/bin/true", { words = "OPTS" }]
`)
	whole := b.write("whole.toml", `user = "nobody"
command = ["/bin/true", "-a", "b c"]
`+strings.Join(dropIns, ""))
	ours, peer := command("stepdown", b.stepdown, "-f", layered), command("The same config as one file", b.stepdown, "-f", whole)
	race(10, ours, peer)
	b.timeRow("`words` and three included files", ours, peer, "at most 1.15")
}

// Both sizes fit the kernel's limit on exec with the usual stack of 8 MiB.
func (b *bench) envFileGrowth() {
	launch := func(name string, count int) *entrant {
		var vars strings.Builder
		for i := range count {
			fmt.Fprintf(&vars, "V%d=value\n", i)
		}
		file := b.write(fmt.Sprint("vars", count), vars.String())
		config := b.write(fmt.Sprintf("vars%d.toml", count), fmt.Sprintf("user = 'nobody'\ncommand = ['/bin/true']\nenv.files = [%q]\n", file))
		return command(name, b.stepdown, "-f", config)
	}
	many, few := launch("stepdown", 50_000), launch("The same with 5,000", 5_000)
	race(5, many, few)
	b.timeRow("An env file of 50,000 variables", many, few, "about 10")
}
