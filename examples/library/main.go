// Library shows package creds in a daemon's start-up: it creates a log file with
// the user's permissions, reads a secret as root, and then becomes the user for
// good.
//
//	go build ./examples/library
//	sudo ./library nobody /tmp/library.log /etc/shadow
package main

import (
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/stepdown-project/stepdown/creds"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 4 {
		log.Fatal("usage: library USER[:GROUP] LOG SECRET")
	}
	// Every error ends the program: after creds.ErrIncomplete nothing else is safe.
	if err := run(os.Args[1], os.Args[2], os.Args[3]); err != nil {
		log.Fatal("library: ", err)
	}
}

func run(user, logPath, secretPath string) error {
	id, err := creds.Lookup(user)
	if err != nil {
		return err
	}
	logFile, err := openAs(id, logPath)
	if err != nil {
		return err
	}
	secret, err := os.ReadFile(secretPath)
	if err != nil {
		return err
	}
	fmt.Printf("as uid %d: read a secret of %d bytes\n", os.Geteuid(), len(secret))

	if err := creds.DropPermanently(id, creds.Options{NoNewPrivs: true}); err != nil {
		return err
	}
	_, err = os.ReadFile(secretPath)
	fmt.Printf("as uid %d: %v\n", os.Geteuid(), err)
	_, err = fmt.Fprintln(logFile, "started")
	return errors.Join(err, logFile.Close())
}

// openAs opens a file that the user may have replaced with a symlink. Root would
// follow that anywhere.
func openAs(id creds.Identity, path string) (*os.File, error) {
	restore, err := creds.DropTemporarily(id, creds.Options{})
	if err != nil {
		return nil, err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o640)
	return f, errors.Join(err, restore())
}
