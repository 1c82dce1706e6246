// Stalefs mounts a directory in which every name is stale, as on an NFS share that its
// server has lost. It prints a line once it is mounted, and ends with its input.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

type stale struct{ fs.Inode }

func (*stale) Lookup(context.Context, string, *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	return nil, syscall.ESTALE
}

func main() {
	options := &fs.Options{MountOptions: fuse.MountOptions{AllowOther: true, DirectMountStrict: true}}
	if _, err := fs.Mount(os.Args[1], new(stale), options); err != nil {
		log.Fatal(err)
	}
	fmt.Println("mounted")
	_, _ = os.Stdin.Read(make([]byte, 1))
}
