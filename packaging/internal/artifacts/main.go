// Artifacts writes a release's SBOM, its OpenVEX statement and its OCI image archive,
// from the bare binaries and the licences that make dist has put into the same
// directory. The same files and the same vulnerability database give the same bytes.
//
// Usage, from the top of the source tree:
//
//	artifacts GOVULNCHECK DATABASE_URL DIR VERSION EPOCH GOARCH...
package main

import (
	"crypto/sha1"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"time"
)

const mainModule = "github.com/stepdown-project/stepdown"

var commands = []string{"stepdown", "stepdownctl"}

type release struct {
	scanner, database string
	dir, version      string
	made              time.Time
	arches            []string
}

func (r release) binary(command, arch string) string {
	return filepath.Join(r.dir, command+"-linux-"+arch)
}

func (r release) file(suffix string) string {
	return filepath.Join(r.dir, "stepdown-"+r.version+suffix)
}

func main() {
	log.SetFlags(0)
	if len(os.Args) < 7 {
		log.Fatal("usage: artifacts GOVULNCHECK DATABASE_URL DIR VERSION EPOCH GOARCH...")
	}
	epoch, err := strconv.ParseInt(os.Args[5], 10, 64)
	if err != nil {
		log.Fatal("artifacts: ", err)
	}
	r := release{
		scanner: os.Args[1], database: os.Args[2], dir: os.Args[3], version: os.Args[4],
		made: time.Unix(epoch, 0).UTC(), arches: os.Args[6:],
	}
	err = r.write(".openvex.json", vex)
	if errors.Is(err, errNoDatabase) || errors.Is(err, errNoVulnerabilities) {
		log.Print("artifacts: no OpenVEX statement is written: ", err)
		err = nil
	}
	err = errors.Join(err, r.write(".cdx.json", sbom), r.write(".oci.tar", imageArchive))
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

// withContentID sets the document's empty id field to a name-based UUID of the rest,
// and returns its text. A random one would differ from build to build.
func withContentID[T bom | vexDocument](doc *T, id *string) ([]byte, error) {
	content, err := json.Marshal(doc)
	if err != nil {
		return nil, err
	}
	sum := sha1.Sum(content)
	sum[6] = sum[6]&0x0f | 0x50 // version 5
	sum[8] = sum[8]&0x3f | 0x80 // the variant of RFC 9562
	*id = fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16])
	text, err := json.MarshalIndent(doc, "", "  ")
	return append(text, '\n'), err
}
