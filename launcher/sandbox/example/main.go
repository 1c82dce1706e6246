// Example confines itself to reading one directory, and then tries to list it and /var.
//
//	go run ./launcher/sandbox/example "$PWD/docs"
package main

import (
	"fmt"
	"log"
	"os"

	"github.com/stepdown-project/stepdown/launcher/sandbox"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: example /DIRECTORY")
	}
	dir := os.Args[1]
	if err := sandbox.Confine(sandbox.Policy{Read: []string{dir}}); err != nil {
		log.Fatal(err)
	}
	for _, name := range []string{dir, "/var"} {
		entries, err := os.ReadDir(name)
		if err != nil {
			fmt.Println(err)
			continue
		}
		fmt.Printf("%s has %d entries\n", name, len(entries))
	}
}
