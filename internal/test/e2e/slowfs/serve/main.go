// Serve mounts a slowfs tree, for tests in modules that do not require go-fuse.
//
// It prints "mounted", and serves until its standard input ends. It then prints how
// many entries do not belong to -owner, and the most requests that waited at once.
package main

import (
	"flag"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/stepdown-project/stepdown/internal/test/e2e/slowfs"
)

func main() {
	var tree slowfs.Tree
	flag.IntVar(&tree.Directories, "directories", 0, "at the top")
	flag.IntVar(&tree.Files, "files", 0, "in each directory")
	flag.DurationVar(&tree.Delay, "delay", 0, "of each look-up and each change")
	owner := flag.Uint("owner", 0, "the uid and gid that every entry should end with")
	flag.Parse()

	mount, err := tree.Mount(flag.Arg(0))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("mounted")
	_, _ = io.Copy(io.Discard, os.Stdin) // an error ends the wait too
	fmt.Println(mount.NotOwnedBy(uint32(*owner), uint32(*owner)), mount.MostAtOnce())
	if err := mount.Unmount(); err != nil {
		log.Fatal(err)
	}
}
