package main

import (
	"fmt"
	"os"
	"runtime"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/version"
	"github.com/stepdown-project/stepdown/launcher"
)

const dropInUsage = `Usage: %[1]s user-spec command [args]

This is stepdown, standing in for %[1]s. The user-spec is USER or USER:GROUP,
as names or IDs:
  %[1]s www-data bash
  %[1]s 1000:1000 id
`

// dropIn takes the command line of gosu or su-exec, and gives its exit status.
func dropIn(tool string, args []string) int {
	isGosu := tool == "gosu"
	first := ""
	if len(args) > 0 {
		first = args[0]
	}
	asksVersion := isGosu && (first == "--version" || first == "-v")
	asksHelp := len(args) < 2 // as su-exec has it
	if isGosu {
		asksHelp = first == "--help" || first == "-h" || first == "-?"
	}
	switch {
	case asksVersion:
		fmt.Printf("%s; stepdown as gosu on %s/%s\n", version.String(), runtime.GOOS, runtime.GOARCH)
		return 0
	case asksHelp:
		fmt.Printf(dropInUsage, tool)
		return 0
	case len(args) < 2:
		fmt.Fprintf(os.Stderr, dropInUsage, tool)
		return 1
	}
	plan, err := launcher.NewDropIn(tool, args[0], args[1:])
	if err == nil {
		_, err = plan.Run() // which returns only with an error
	}
	fault.Print(os.Stderr, tool, err)
	return 1
}
