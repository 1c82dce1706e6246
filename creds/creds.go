// Package creds changes who a Linux process is, and proves that it did.
//
//	id, err := creds.Lookup("www-data")
//	if err != nil {
//		log.Fatal(err)
//	}
//	if err := creds.DropPermanently(id, creds.Options{NoNewPrivs: true}); err != nil {
//		log.Fatal(err)
//	}
//
// Linux keeps credentials for each thread, and goroutines move between threads.
// So a change is first run through package model, then made on every thread,
// and then every thread is read back and compared with the prediction.
//
// Without /proc, threads are asked to repeat calls whose answers must agree,
// and the Go runtime ends the process if they do not. A build with cgo enabled
// has no such means, so it needs /proc. A build without cgo that links purego
// cannot reach its other threads at all, and gets an error that says so.
package creds

import (
	"errors"
	"sync"

	"github.com/stepdown-project/stepdown/creds/model"
)

type (
	// UID is a user ID.
	UID = model.UID
	// GID is a group ID.
	GID = model.GID
)

// An Identity is who to become.
type Identity struct {
	UID UID
	GID GID
	// Groups is the whole supplementary list. Lookup puts GID in it, so that a
	// set-gid program cannot shed a group that a file's mode shuts out.
	Groups []GID

	// These describe the account, and are empty if there is none.
	Name, Home, Shell string
}

// Options say what goes with a change of identity. The zero value keeps no
// capability.
type Options struct {
	// Capabilities are what the process holds afterwards, also across exec.
	Capabilities model.CapSet
	// LimitBounding cuts the bounding set to Capabilities. Permanent only.
	LimitBounding bool
	// NoNewPrivs stops set-ID programs from granting anything. Permanent only.
	NoNewPrivs bool
	// RootStaysPrivileged leaves the permitted and effective sets alone if the
	// identity is uid 0, as setuid would. Permanent only.
	RootStaysPrivileged bool
	// ExecFollows is the caller's promise that its goroutine is locked to its
	// thread, and that no untrusted code runs before that thread calls exec,
	// which ends all others. Threads that nothing can reach are then left as they
	// are: an emulator's own and, with purego or in a cgo build under an emulator
	// or without /proc, all but the caller's.
	ExecFollows bool
	// SoleChanger is the caller's promise that nothing but this package has
	// changed a credential since exec, and that the plan starts from the current
	// state. The threads are then alike, and are read only after the change.
	SoleChanger bool
}

// ErrIncomplete marks an error that came after credentials began to change. The
// process is then neither who it was nor who it meant to be, and must exit.
// Any other error from this package means that nothing was changed.
var ErrIncomplete = errors.New("the change of identity is incomplete")

// changing serialises changes: each is planned from the state before it.
var changing sync.Mutex

// DropPermanently gives every thread the identity for good: real, effective,
// saved and filesystem IDs. It also works after DropTemporarily, and for a user
// other than root who holds CAP_SETUID and CAP_SETGID.
func DropPermanently(id Identity, o Options) error {
	from, err := Current()
	if err != nil {
		return err
	}
	plan, err := PlanPermanent(from, id, o)
	if err != nil {
		return err
	}
	_, err = plan.Apply()
	return err
}

// DropTemporarily gives every thread the identity's effective IDs and groups,
// until restore is called. The kernel then applies that user's permissions, but
// any code in the process can take the old ones back: it confines nothing.
//
// restore refuses if the credentials have changed in the meantime.
func DropTemporarily(id Identity, o Options) (restore func() error, err error) {
	from, err := Current()
	if err != nil {
		return nil, err
	}
	plan, err := PlanTemporary(from, id, o)
	if err != nil {
		return nil, err
	}
	if _, err := plan.Apply(); err != nil {
		return nil, err
	}
	return func() error {
		_, err := plan.undo.Apply()
		return err
	}, nil
}
