// Package slowfs mounts a tree of empty files that answers as slowly as a file
// server does. Like an NFS client, the kernel remembers what it has looked up.
package slowfs

import (
	"context"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// A Tree describes what to mount. All of it starts as root's.
type Tree struct {
	Directories int           // 0 puts the files at the top
	Files       int           // in each directory
	Delay       time.Duration // of each look-up and each change
}

// A Mount is a mounted Tree.
type Mount struct {
	server *fuse.Server
	delay  time.Duration

	lock                 sync.Mutex
	nodes                []*node // all but the top
	waiting, mostWaiting int
}

// Mount needs root. Use the files from another process: Go can deadlock on a file
// system that it serves itself.
func (t Tree) Mount(dir string) (*Mount, error) {
	m := &Mount{delay: t.Delay}
	top, remember := &node{mount: m}, time.Hour
	var err error
	m.server, err = fs.Mount(dir, top, &fs.Options{
		EntryTimeout: &remember,
		AttrTimeout:  &remember,
		// READDIRPLUS would answer every look-up in advance.
		MountOptions: fuse.MountOptions{DirectMountStrict: true, DisableReadDirPlus: true, DisableXAttrs: true},
		OnAdd: func(ctx context.Context) {
			if t.Directories == 0 {
				top.add(ctx, t.Files, syscall.S_IFREG)
			}
			for _, dir := range top.add(ctx, t.Directories, syscall.S_IFDIR) {
				dir.add(ctx, t.Files, syscall.S_IFREG)
			}
		},
	})
	return m, err
}

// Unmount ends the mount.
func (m *Mount) Unmount() error { return m.server.Unmount() }

// NotOwnedBy counts the files and directories below the top that have another owner.
func (m *Mount) NotOwnedBy(uid, gid uint32) (count int) {
	m.lock.Lock()
	defer m.lock.Unlock()
	for _, n := range m.nodes {
		if n.owner != (fuse.Owner{Uid: uid, Gid: gid}) {
			count++
		}
	}
	return count
}

// MostAtOnce returns the largest number of requests that have waited together.
func (m *Mount) MostAtOnce() int {
	m.lock.Lock()
	defer m.lock.Unlock()
	return m.mostWaiting
}

func (m *Mount) roundTrip() {
	m.lock.Lock()
	m.waiting++
	m.mostWaiting = max(m.mostWaiting, m.waiting)
	m.lock.Unlock()
	time.Sleep(m.delay)
	m.lock.Lock()
	m.waiting--
	m.lock.Unlock()
}

type node struct {
	fs.Inode
	mount *Mount
	owner fuse.Owner // guarded by mount.lock
}

func (n *node) add(ctx context.Context, count int, kind uint32) (added []*node) {
	for i := range count {
		child := &node{mount: n.mount}
		n.AddChild("name-"+strconv.Itoa(i), n.NewPersistentInode(ctx, child, fs.StableAttr{Mode: kind}), false)
		added = append(added, child)
	}
	n.mount.nodes = append(n.mount.nodes, added...)
	return added
}

func (n *node) describe(attr *fuse.Attr) {
	n.mount.lock.Lock()
	defer n.mount.lock.Unlock()
	attr.Mode, attr.Nlink, attr.Owner = 0o755, 1, n.owner
}

func (n *node) Lookup(_ context.Context, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	n.mount.roundTrip()
	child := n.GetChild(name)
	if child == nil {
		return nil, syscall.ENOENT
	}
	child.Operations().(*node).describe(&out.Attr)
	return child, 0
}

func (n *node) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	n.describe(&out.Attr)
	return 0
}

func (n *node) Setattr(_ context.Context, _ fs.FileHandle, in *fuse.SetAttrIn, out *fuse.AttrOut) syscall.Errno {
	n.mount.roundTrip()
	n.mount.lock.Lock()
	if uid, ok := in.GetUID(); ok {
		n.owner.Uid = uid
	}
	if gid, ok := in.GetGID(); ok {
		n.owner.Gid = gid
	}
	n.mount.lock.Unlock()
	n.describe(&out.Attr)
	return 0
}
