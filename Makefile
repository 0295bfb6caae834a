# The standard targets need only Go. `make help` lists them.

GO ?= go
GOLANGCI_VERSION := v2.15.0
GOLANGCI_LINT ?= bin/golangci-lint-$(GOLANGCI_VERSION)
APIDIFF_VERSION := v0.0.0-20261121134650-e1094eeca1b5
APIDIFF ?= bin/apidiff-$(APIDIFF_VERSION)
# The last release, with which the Go API must stay compatible.
RELEASE ?= af0d161

VERSION ?= $(or $(shell git describe --tags --always --dirty 2>/dev/null),dev)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64

PKG ?= ./...
# More packages and tests run at once than there are cores, since many mostly wait.
# go vet is a part of `make lint`.
AT_ONCE := $(shell expr $$(getconf _NPROCESSORS_ONLN) + 2)
TEST_FLAGS := -vet=off -timeout 30m -p $(AT_ONCE) -parallel $(AT_ONCE)

export CGO_ENABLED := 0
# nomsgpack leaves out gin's MessagePack codec: 3 MB of memory that no route uses.
# libcrypto lets a Linux binary sign with the system's OpenSSL, and makes it dynamic.
TAGS := nomsgpack$(if $(STATIC),,,libcrypto)
export GOFLAGS := $(shell $(GO) env GOFLAGS) -trimpath -tags=$(TAGS)

# SQLite and Argon2 are many times slower when instrumented, and their insides
# are not what the race detector is here to watch.
ifeq ($(RACE),1)
test: export CGO_ENABLED := 1
TEST_FLAGS := -timeout 70m -race \
	'-gcflags=modernc.org/...=-race=false' '-gcflags=golang.org/x/crypto/...=-race=false'
endif

.DEFAULT_GOAL := help
.PHONY: help run build test lint apidiff bench dist

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-8s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

run: build ## Build and serve, on SQLite in ./data unless settings say otherwise
	bin/realmgate serve

build: ## Build bin/realmgate (STATIC=1 for one that loads no library)
	$(GO) build -ldflags '-X main.version=$(VERSION)' -o bin/realmgate ./cmd/realmgate

test: $(if $(shell command -v npm),e2e/node_modules/.package-lock.json) ## Run every test (RACE=1, PKG=./oauth/..., ARGS='-run Name')
	@sh .ci/tools report
	GO='$(GO)' sh .ci/test bin/test '$(PKG)' $(TEST_FLAGS) $(ARGS)

lint: $(GOLANGCI_LINT) ## Check formatting, go vet, golangci-lint and the layers
	@unformatted=$$("$$($(GO) env GOROOT)/bin/gofmt" -l $$($(GO) list -f '{{.Dir}}' $(PKG)) | sort -u); \
		[ -z "$$unformatted" ] || { printf 'Run gofmt -w on:\n%s\n' "$$unformatted"; exit 1; }
	$(GO) vet $(PKG)
	$(GOLANGCI_LINT) run $(PKG)

apidiff: $(APIDIFF) ## Compare the exported Go API with the last release's
	sh .ci/apidiff $(APIDIFF) $(RELEASE)

bench: build ## Measure speed and memory (ARGS=--short; see docs/operator/performance.md)
	$(GO) run ./cmd/realmgate-bench --binary bin/realmgate $(ARGS)

dist: build ## Build release archives in dist/ (VERSION=v1.0.0, PLATFORMS=linux/amd64; Windows needs zip)
	GO='$(GO)' sh .ci/dist bin/realmgate dist '$(VERSION)' $(PLATFORMS)

# Without the packages, the tests that need them say so and skip.
e2e/node_modules/.package-lock.json: e2e/package.json e2e/package-lock.json
	-cd e2e && npm ci

bin/golangci-lint-$(GOLANGCI_VERSION):
	GOBIN="$(CURDIR)/bin" $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)
	mv bin/golangci-lint $@

bin/apidiff-$(APIDIFF_VERSION):
	GOBIN="$(CURDIR)/bin" $(GO) install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)
	mv bin/apidiff $@
