// Artifacts writes a release's SBOM and its OCI image archive, from the bare
// binaries and the licences that make dist has put into the same directory. The same
// files give the same bytes.
//
// Usage, from the top of the source tree: artifacts DIR VERSION EPOCH GOARCH...
package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"time"
)

var commands = []string{"stepdown", "stepdownctl"}

type release struct {
	dir, version string
	made         time.Time
	arches       []string
}

func (r release) binary(command, arch string) string {
	return filepath.Join(r.dir, command+"-linux-"+arch)
}

func (r release) file(suffix string) string {
	return filepath.Join(r.dir, "stepdown-"+r.version+suffix)
}

func main() {
	log.SetFlags(0)
	if len(os.Args) < 5 {
		log.Fatal("usage: artifacts DIR VERSION EPOCH GOARCH...")
	}
	epoch, err := strconv.ParseInt(os.Args[3], 10, 64)
	if err == nil {
		r := release{os.Args[1], os.Args[2], time.Unix(epoch, 0).UTC(), os.Args[4:]}
		err = errors.Join(r.write(".cdx.json", sbom), r.write(".oci.tar", imageArchive))
	}
	if err != nil {
		log.Fatal("artifacts: ", err)
	}
}

func (r release) write(suffix string, content func(release) ([]byte, error)) error {
	data, err := content(r)
	if err != nil {
		return err
	}
	return os.WriteFile(r.file(suffix), data, 0o644)
}

func checksum(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }
