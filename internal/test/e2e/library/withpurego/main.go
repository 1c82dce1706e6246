// Withpurego links purego, as some database drivers do, and drops to uid 1500. With
// the argument "exec" it tells creds that an exec follows.
package main

import (
	"fmt"
	"os"
	"runtime"

	_ "github.com/ebitengine/purego"

	"github.com/stepdown-project/stepdown/creds"
)

func main() {
	runtime.LockOSThread()
	err := creds.DropPermanently(creds.Identity{UID: 1500, GID: 1600}, creds.Options{NoNewPrivs: true, ExecFollows: os.Args[1] == "exec"})
	fmt.Printf("uid %d: %v\n", os.Getuid(), err)
}
