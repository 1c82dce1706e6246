// Hello is a web server that binds no port. It serves the socket that stepdown
// or systemd passes it, and tells each client what privileges it has.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/activation"

	"github.com/stepdown-project/stepdown/creds"
)

func main() {
	if err := serve(); err != nil {
		log.Fatal(err)
	}
}

func serve() error {
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGTERM, syscall.SIGINT)

	sockets, err := activation.ListenersWithNames()
	if err != nil {
		return err
	}
	if len(sockets["http"]) != 1 {
		return errors.New(`expected one socket named "http": start this with stepdown -f hello.toml`)
	}

	server := &http.Server{Handler: http.HandlerFunc(greet), ReadHeaderTimeout: time.Minute}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(sockets["http"][0]) }()
	select {
	case err := <-failed:
		return err
	case <-stop:
		return server.Shutdown(context.Background())
	}
}

func greet(w http.ResponseWriter, _ *http.Request) {
	self, err := creds.Current()
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	fmt.Fprintf(w, "hello from uid %d, capabilities: %s\n", self.UID.Effective, self.Permitted)
}
