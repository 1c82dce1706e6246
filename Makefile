# all            build and man
# build          static binaries in bin/
# man            man pages in bin/man/
# demo           build, then show a real drop
# test           install what the tests need, then run them all as root
# lint           formatting, vet, cross builds and golangci-lint
# apidiff        check that the exported Go API still serves users of each release
# fuzz           run each fuzz target, or those that match $(FUZZ), for $(FUZZTIME)
# mutate         take out each safety check, and see whether a test fails; MUTATE=-help lists the options
# bench          time stepdown against its peers; BENCH=-help lists the options
# root-lines     count the lines that run as root, here or at the commit $(AT)
# vulncheck      govulncheck, with the database in the directory $(VULNDB) or else online
# install        copy everything to $(DESTDIR)$(PREFIX)
# install-links  add the names gosu and su-exec there
# dist           binaries, packages, an image, an SBOM, OpenVEX and checksums for $(ARCHES) in dist/

BIN ?= bin
DIST ?= dist
PREFIX ?= /usr/local
ARCHES ?= amd64 arm64 386 arm ppc64le s390x riscv64
FUZZTIME ?= 30s
VULNDB_URL = $(if $(VULNDB),file://$(shell realpath -m '$(VULNDB)'),https://vuln.go.dev)

# The last release and those before it, which later commits must not break.
RELEASED := 325bdacedd020e89e89512ef7504d32d9be9a0aa
EARLIER_RELEASES := ea6c0e9847e7f50939653d9d3e7cad15e523ff9c

ifndef VERSION
VERSION := $(shell scripts/version)
endif
ifndef COMMIT
COMMIT := $(shell git describe --always --dirty --abbrev=12 --exclude '*' 2>/dev/null)
endif
SOURCE_DATE_EPOCH ?= $(or $(shell git log -1 --format=%ct 2>/dev/null),315532800)

# The end-to-end tests and the benchmark are a module of their own.
E2E := internal/test/e2e
MODULES := . $(E2E)
GO_FILES := $(shell find . -name '.?*' -prune -o -name vendor -prune -o -name '*.go' -print)

# Every binary that is shipped or measured is built by GO_BUILD.
STAMP := github.com/stepdown-project/stepdown/internal/version
BUILD_ENV := CGO_ENABLED=0
GO_BUILD = $(BUILD_ENV) go build -trimpath -buildvcs=false \
	-ldflags '-s -w -X $(STAMP).Version=$(VERSION) -X $(STAMP).Commit=$(COMMIT)'

# The command that follows this finds a commit's files in $$tree.
with_tree_of = tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && scripts/export-commit '$(1)' "$$tree" &&

# Tools stay out of go.mod. The version is in the path, so a new pin is a new install.
APIDIFF := .tools/golang.org/x/exp/cmd/apidiff@v0.0.0-20261211212107-2c960c75c82f/apidiff
GOLANGCI_LINT := .tools/github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0/golangci-lint
GOVULNCHECK := .tools/golang.org/x/vuln/cmd/govulncheck@v1.10.0/govulncheck
MD2MAN := .tools/github.com/cpuguy83/go-md2man/v2@v2.0.7/go-md2man
NFPM := .tools/github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0/nfpm
CYCLONEDX_SCHEMAS := .tools/github.com/CycloneDX/cyclonedx-go@v0.12.0/schema

.PHONY: all build man demo test-deps package-tools test lint apidiff fuzz mutate bench root-lines vulncheck install install-links dist clean
.DELETE_ON_ERROR:

all: build man

# install asks for the file, so that after make, sudo make install needs no Go.
build $(BIN)/stepdown: go.mod go.sum $(filter-out %_test.go,$(GO_FILES))
	$(GO_BUILD) -o $(BIN)/ ./cmd/...

MAN_PAGES := $(BIN)/man/stepdown.1.gz $(BIN)/man/stepdown.toml.5.gz $(BIN)/man/stepdownctl.1.gz
man: $(MAN_PAGES)
$(BIN)/man/stepdown.1.gz: docs/stepdown.md
$(BIN)/man/stepdown.toml.5.gz: docs/config.md
$(BIN)/man/stepdownctl.1.gz: docs/stepdownctl.md
$(MAN_PAGES): | $(MD2MAN)
	mkdir -p $(@D)
	$(MD2MAN) -in $< -out $(@:.gz=)
	gzip -9 -n -f $(@:.gz=)

# The checkout may be yours and not root's, hence --trust-config.
demo: build
	@printf '\n== The config\n\n'
	@cat examples/demo.toml
	@printf '\n== The plan\n\n'
	scripts/as-root $(BIN)/stepdown --trust-config --check -f examples/demo.toml
	@printf '\n== The launch\n\n'
	scripts/as-root $(BIN)/stepdown --trust-config -f examples/demo.toml

test-deps:
	@scripts/install-test-packages
	@test -e .tools/vmlinuz || scripts/fetch-test-kernel .tools/vmlinuz
	@test -e .tools/docker || scripts/fetch-test-docker .tools/docker
	@scripts/make-test-root .tools/debian13

package-tools: $(MD2MAN) $(NFPM) $(GOVULNCHECK)

# One module after the other, as go test already runs a package on each processor.
test: test-deps package-tools $(APIDIFF) $(CYCLONEDX_SCHEMAS)
	status=0; for module in $(MODULES); do \
		scripts/as-root go test -C $$module -count=1 -timeout 80m ./... || status=1; \
	done; exit $$status

lint: $(GOLANGCI_LINT)
	@unformatted=$$(gofmt -l $(GO_FILES)) && test -z "$$unformatted" || { echo "gofmt would change: $$unformatted"; exit 1; }
	for module in $(MODULES); do go vet -C $$module ./... && go mod tidy -C $$module -diff || exit; done
	for os in windows darwin; do GOOS=$$os go build ./creds/model || exit; done
	for arch in $(ARCHES); do GOARCH=$$arch $(GO_BUILD) ./... || exit; done
	for module in $(MODULES); do (cd $$module && '$(CURDIR)/$(GOLANGCI_LINT)' run) || exit; done

apidiff: $(APIDIFF)
	for commit in $(EARLIER_RELEASES) $(RELEASED); do scripts/apidiff $(APIDIFF) $$commit || exit; done

fuzz:
	scripts/fuzz '$(FUZZTIME)' '$(FUZZ)' $(MODULES)

mutate: test-deps
	scripts/as-root go run ./scripts/mutate $(MUTATE)

RELEASED_LAUNCHER := $(BIN)/released/$(RELEASED)/stepdown
bench: build test-deps $(RELEASED_LAUNCHER)
	cd $(E2E) && $(GO_BUILD) -o '$(abspath $(BIN))/' ./bench ./bench/floor
	scripts/as-root $(BIN)/bench -stepdown $(BIN)/stepdown -released $(RELEASED_LAUNCHER) -floor $(BIN)/floor $(BENCH)

# The release is built by its own Makefile, with the flags that it shipped with. That
# puts its stepdownctl beside it.
$(RELEASED_LAUNCHER):
	$(call with_tree_of,$(RELEASED)) $(MAKE) -C "$$tree" build BIN='$(abspath $(@D))' VERSION=0.0.0 COMMIT=$(RELEASED)

root-lines:
ifdef AT
	$(call with_tree_of,$(AT)) scripts/as-root go run ./internal/test/rootlines "$$tree"
else
	scripts/as-root go run ./internal/test/rootlines
endif

vulncheck: $(GOVULNCHECK)
	$(GOVULNCHECK) -db '$(VULNDB_URL)' ./...

install: $(BIN)/stepdown man
	DESTDIR='$(DESTDIR)' PREFIX='$(PREFIX)' scripts/install $(BIN) $(BIN)/man

install-links:
	scripts/install-links '$(DESTDIR)$(PREFIX)/bin'

# The processor levels are spelled out so that the builder's settings do not count.
dist: BUILD_ENV += GOOS=linux GOAMD64=v1 GOARM64=v8.0 GO386=sse2 GOARM=7 GOPPC64=power8 GORISCV64=rva20u64
dist: package-tools man
	mkdir -p $(DIST)
	rm -f $(DIST)/stepdown*
	scripts/licences >$(DIST)/stepdown-$(VERSION).licences.txt
	for arch in $(ARCHES); do \
		GOARCH=$$arch $(GO_BUILD) -o $(BIN)/$$arch/ ./cmd/... && \
		VERSION=$(VERSION) SOURCE_DATE_EPOCH=$(SOURCE_DATE_EPOCH) \
			scripts/package $(NFPM) $$arch $(BIN)/$$arch $(BIN)/man $(DIST) || exit; \
	done
	GOOS= GOARCH= go run ./packaging/internal/artifacts $(GOVULNCHECK) '$(VULNDB_URL)' $(DIST) $(VERSION) $(SOURCE_DATE_EPOCH) $(ARCHES)
	cd $(DIST) && export LC_ALL=C && sha256sum stepdown* >SHA256SUMS

clean:
	rm -rf bin dist

$(CYCLONEDX_SCHEMAS):
	mkdir -p $(@D)
	go mod download $(@D:.tools/%=%)
	cp -R --no-preserve=mode "$$(go list -m -f '{{.Dir}}' $(@D:.tools/%=%))/schema" $@

.tools/%:
	GOOS= GOARCH= GOBIN='$(CURDIR)/$(@D)' go install $(*D)
