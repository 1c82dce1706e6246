package main

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"time"
)

const mediaPrefix = "application/vnd.oci.image."

// The part of the OCI image specification that is used.
type (
	descriptor struct {
		MediaType   string            `json:"mediaType"`
		Digest      string            `json:"digest"`
		Size        int               `json:"size"`
		Platform    *platform         `json:"platform,omitempty"`
		Annotations map[string]string `json:"annotations,omitempty"`
	}
	platform struct {
		OS           string `json:"os"`
		Architecture string `json:"architecture"`
		Variant      string `json:"variant,omitempty"`
	}
	index struct {
		SchemaVersion int          `json:"schemaVersion"`
		MediaType     string       `json:"mediaType"`
		Manifests     []descriptor `json:"manifests"`
	}
	manifest struct {
		SchemaVersion int          `json:"schemaVersion"`
		MediaType     string       `json:"mediaType"`
		Config        descriptor   `json:"config"`
		Layers        []descriptor `json:"layers"`
	}
	imageConfig struct {
		platform
		Created time.Time `json:"created"`
		Config  struct {
			Entrypoint []string
			Labels     map[string]string
		} `json:"config"`
		RootFS struct {
			Type    string   `json:"type"`
			DiffIDs []string `json:"diff_ids"`
		} `json:"rootfs"`
	}
)

// A dockerImage is an entry of manifest.json, which docker load reads in place of the
// index. It has no architecture, so that goes into the tag.
type dockerImage struct {
	Config           string
	RepoTags, Layers []string
}

func (d descriptor) path() string { return "blobs/" + strings.Replace(d.Digest, ":", "/", 1) }

// imageArchive holds one image name, which leads to an image for each architecture.
func imageArchive(r release) ([]byte, error) {
	layout := newArchive(r.made)
	images := index{2, mediaPrefix + "index.v1+json", nil}
	name := "localhost/stepdown:" + r.version
	var forDocker []dockerImage
	for _, arch := range r.arches {
		image, m := addImage(layout, r, arch)
		images.Manifests = append(images.Manifests, image)
		forDocker = append(forDocker, dockerImage{m.Config.path(), []string{name + "-" + arch}, []string{m.Layers[0].path()}})
	}
	layout.add("manifest.json", 0o644, toJSON(layout, forDocker))
	named := layout.addBlob(images.MediaType, toJSON(layout, images))
	// Podman takes the name from the first of these, and containerd from the second.
	named.Annotations = map[string]string{"org.opencontainers.image.ref.name": name, "io.containerd.image.name": name}
	layout.add("index.json", 0o644, toJSON(layout, index{2, images.MediaType, []descriptor{named}}))
	layout.add("oci-layout", 0o644, []byte(`{"imageLayoutVersion":"1.0.0"}`))
	return layout.finish()
}

func addImage(layout *archive, r release, arch string) (descriptor, manifest) {
	files := newArchive(r.made)
	files.addFile("LICENSE", 0o644, r.file(".licences.txt"))
	for _, command := range commands {
		files.addFile(command, 0o755, r.binary(command, arch))
	}
	data, err := files.finish()
	layout.note(err)
	layer := layout.addBlob(mediaPrefix+"layer.v1.tar", data)

	config := imageConfig{platform: platform{OS: "linux", Architecture: arch}, Created: r.made}
	if arch == "arm" {
		config.Variant = "v7" // the Makefile's GOARM
	}
	config.Config.Entrypoint = []string{"/stepdown"}
	config.Config.Labels = map[string]string{"org.opencontainers.image.version": r.version, "org.opencontainers.image.licenses": "MIT"}
	config.RootFS.Type = "layers"
	config.RootFS.DiffIDs = []string{layer.Digest}

	m := manifest{2, mediaPrefix + "manifest.v1+json", layout.addBlob(mediaPrefix+"config.v1+json", toJSON(layout, config)), []descriptor{layer}}
	image := layout.addBlob(m.MediaType, toJSON(layout, m))
	image.Platform = &config.platform
	return image, m
}

// An archive is a tar file of root's files, which keeps its errors for finish.
type archive struct {
	data   bytes.Buffer
	writer *tar.Writer
	made   time.Time
	err    error
}

func newArchive(made time.Time) *archive {
	a := &archive{made: made}
	a.writer = tar.NewWriter(&a.data)
	return a
}

func (a *archive) note(err error) { a.err = errors.Join(a.err, err) }

func (a *archive) add(name string, mode int64, content []byte) {
	a.note(a.writer.WriteHeader(&tar.Header{Name: name, Mode: mode, Size: int64(len(content)), ModTime: a.made}))
	_, err := a.writer.Write(content)
	a.note(err)
}

func (a *archive) addFile(name string, mode int64, source string) {
	content, err := os.ReadFile(source)
	a.note(err)
	a.add(name, mode, content)
}

func (a *archive) addBlob(mediaType string, content []byte) descriptor {
	blob := descriptor{MediaType: mediaType, Digest: "sha256:" + checksum(content), Size: len(content)}
	a.add(blob.path(), 0o644, content)
	return blob
}

func (a *archive) finish() ([]byte, error) {
	a.note(a.writer.Close())
	return a.data.Bytes(), a.err
}

func toJSON[T index | manifest | imageConfig | []dockerImage](a *archive, document T) []byte {
	text, err := json.Marshal(document)
	a.note(err)
	return text
}
