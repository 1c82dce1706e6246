// Threads starts threads, confines itself by the JSON of a Policy, and prints what those
// threads are then refused. It runs in a directory that has "open" and "shut" in it.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/sandbox"
)

func main() {
	policy := sandbox.Policy{Warn: func(message string) { fmt.Println("warning:", message) }}
	if err := json.Unmarshal([]byte(os.Args[1]), &policy); err != nil {
		panic(err)
	}
	const threads = 8
	locked, confined, results := make(chan bool), make(chan bool), make(chan string)
	for range threads {
		go func() {
			runtime.LockOSThread()
			locked <- true
			<-confined
			results <- try()
		}()
		<-locked
	}
	finishInC := startInC()

	if err := sandbox.Confine(policy); err != nil {
		fmt.Printf("error: %v (unsupported %t, incomplete %t)\n", err, errors.Is(err, errors.ErrUnsupported), errors.Is(err, sandbox.ErrIncomplete))
	}
	close(confined)
	seen := map[string]bool{try(): true}
	for range threads {
		seen[<-results] = true
	}
	for _, result := range slices.Sorted(maps.Keys(seen)) {
		fmt.Println(result)
	}
	finishInC()
}

func try() string {
	_, open := os.ReadDir("open")
	_, shut := os.ReadDir("shut")
	_, call := unix.Adjtimex(new(unix.Timex)) // which only reads
	noNewPrivs, _ := unix.PrctlRetInt(unix.PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0)
	return fmt.Sprintf("open=%t shut=%t call=%t udp=%t no_new_privs=%d", open == nil, shut == nil, call == nil, bindUDP() == nil, noNewPrivs)
}

func bindUDP() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	return errors.Join(unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}), unix.Close(fd))
}
