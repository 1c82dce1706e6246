# build      static binaries in bin/
# demo       build, then show a real drop
# test       install what the tests need, then run them all as root
# lint       formatting, vet, cross builds and golangci-lint
# bench      time stepdown against its peers
# vulncheck  govulncheck, which needs its database from the network

BIN ?= bin

# 1.2.0 at the tag v1.2.0 and 1.2.0.3 three commits later: deb, rpm and apk all
# accept this form and sort it alike.
ifndef VERSION
VERSION := $(or $(shell git describe --tags --match 'v[0-9]*' 2>/dev/null | sed -E 's/^v//; s/-([0-9]+)-g.*/.\1/'),0.0.0)
endif
ifndef COMMIT
COMMIT := $(shell git describe --always --dirty --abbrev=12 --exclude '*' 2>/dev/null)
endif

ARCHES ?= amd64 arm64 386 arm ppc64le s390x riscv64

# Every binary that is shipped or measured is built by GO_BUILD.
STAMP := github.com/stepdown-project/stepdown/internal/version
BUILD_ENV := CGO_ENABLED=0
GO_BUILD = $(BUILD_ENV) go build -trimpath -buildvcs=false \
	-ldflags '-s -w -X $(STAMP).Version=$(VERSION) -X $(STAMP).Commit=$(COMMIT)'

# Tools stay out of go.mod. The version is in the path, so a new pin is a new install.
GOLANGCI_LINT := .tools/github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0/golangci-lint
GOVULNCHECK := .tools/golang.org/x/vuln/cmd/govulncheck@v1.10.0/govulncheck
MD2MAN := .tools/github.com/cpuguy83/go-md2man/v2@v2.0.7/go-md2man
NFPM := .tools/github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0/nfpm

.PHONY: build demo test-deps test lint bench vulncheck clean
.DELETE_ON_ERROR:

build:
	$(GO_BUILD) -o '$(BIN)/' ./cmd/...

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

test: test-deps $(MD2MAN) $(NFPM)
	scripts/as-root go test -count=1 -timeout 45m ./...

lint: $(GOLANGCI_LINT)
	@unformatted=$$(gofmt -l .) && test -z "$$unformatted" || { echo "gofmt would change: $$unformatted"; exit 1; }
	go vet ./...
	go build ./...
	for os in windows darwin; do GOOS=$$os go build ./creds/model || exit; done
	for arch in $(ARCHES); do GOARCH=$$arch $(GO_BUILD) ./... || exit; done
	$(GOLANGCI_LINT) run

bench: build test-deps
	scripts/as-root go run ./internal/bench

vulncheck: $(GOVULNCHECK)
	$(GOVULNCHECK) ./...

clean:
	rm -rf bin dist

.tools/%:
	GOOS= GOARCH= GOBIN='$(CURDIR)/$(@D)' go install $(*D)
