package main

import (
	"debug/buildinfo"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// The part of CycloneDX 1.6 that is used.
type (
	bom struct {
		Format       string       `json:"bomFormat"`
		SpecVersion  string       `json:"specVersion"`
		Serial       string       `json:"serialNumber"`
		Version      int          `json:"version"`
		Metadata     bomMetadata  `json:"metadata"`
		Components   []component  `json:"components"`
		Dependencies []dependency `json:"dependencies"`
	}
	bomMetadata struct {
		Timestamp time.Time `json:"timestamp"`
		Component component `json:"component"`
	}
	component struct {
		Ref      string    `json:"bom-ref"`
		Type     string    `json:"type"`
		Name     string    `json:"name"`
		Version  string    `json:"version"`
		PURL     string    `json:"purl,omitempty"`
		Hashes   []hash    `json:"hashes,omitempty"`
		Licenses []license `json:"licenses,omitempty"`
	}
	hash struct {
		Algorithm string `json:"alg"`
		Content   string `json:"content"`
	}
	license struct {
		Expression string `json:"expression"`
	}
	dependency struct {
		Ref       string   `json:"ref"`
		DependsOn []string `json:"dependsOn"`
	}
)

// An inventory holds components, and what each depends on, by their references.
type inventory struct {
	components map[string]component
	dependsOn  map[string][]string
}

// sbom lists each binary, the modules that the linker recorded in it, and which of
// them imports which.
func sbom(r release) ([]byte, error) {
	product := component{Ref: "stepdown", Type: "application", Name: "stepdown", Version: r.version, Licenses: []license{{"MIT"}}}
	all := inventory{map[string]component{}, map[string][]string{}}
	for _, arch := range r.arches {
		for _, command := range commands {
			file := r.binary(command, arch)
			if err := all.addBinary(file, r.version); err != nil {
				return nil, fmt.Errorf("%s: %w", file, err)
			}
			all.dependsOn[product.Ref] = append(all.dependsOn[product.Ref], filepath.Base(file))
		}
	}

	doc := bom{Format: "CycloneDX", SpecVersion: "1.6", Version: 1, Metadata: bomMetadata{r.made, product}}
	doc.Dependencies = []dependency{all.dependency(product.Ref)}
	for _, ref := range slices.Sorted(maps.Keys(all.components)) {
		doc.Components = append(doc.Components, all.components[ref])
		doc.Dependencies = append(doc.Dependencies, all.dependency(ref))
	}
	return withContentID(&doc, &doc.Serial)
}

func (all inventory) addBinary(file, version string) error {
	data, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	info, err := buildinfo.ReadFile(file)
	if err != nil {
		return err
	}
	imports, err := moduleImports(info)
	if err != nil {
		return err
	}

	name := filepath.Base(file)
	all.components[name] = component{
		Ref: name, Type: "application", Name: name, Version: version,
		PURL: packageURL(mainModule, "v"+version), Hashes: []hash{{"SHA-256", checksum(data)}},
	}
	refs := map[string]string{mainModule: name}
	for module, version := range linkedVersions(info) {
		purl := packageURL(module, version)
		refs[module] = purl
		all.components[purl] = component{Ref: purl, Type: "library", Name: module, Version: version, PURL: purl}
	}
	for module, ref := range refs {
		for _, imported := range imports[module] {
			if refs[imported] == "" {
				return fmt.Errorf("it was built from another source tree: it lacks %s", imported)
			}
			all.dependsOn[ref] = append(all.dependsOn[ref], refs[imported])
		}
	}
	return nil
}

// dependency gives a leaf an empty list, which says that it is known to have none.
func (all inventory) dependency(ref string) dependency {
	refs := append([]string{}, all.dependsOn[ref]...)
	slices.Sort(refs)
	return dependency{ref, slices.Compact(refs)}
}
