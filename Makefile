# Variables: REPEAT, DURATION, BROKER (a target, as for --broker) and OUT (the result folder).
GO ?= go
# Before version 4.4, make does not pass the variables of its command line to $(shell).
goenv = $(shell GOOS=$(GOOS) GOARCH=$(GOARCH) $(GO) env $(1))
MQLAB := bin/mqlab$(call goenv,GOEXE)
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
LINTER := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
NOW := $(shell date +%Y%m%d-%H%M%S)

# quote makes one shell word of any text.
quote = '$(subst ','\'',$(1))'
flag = $(if $(2),--$(1) $(call quote,$(2)))
LENGTH = $(call flag,repeat,$(REPEAT)) $(call flag,duration,$(DURATION))
RUN = $(MQLAB) run $(LENGTH) $(call flag,broker,$(BROKER))
# folder is a path below OUT, or below results/TARGET/TIME.
folder = $(call quote,$(or $(OUT),results/$@/$(NOW))$(1))

# The race detector needs a C compiler, which a machine with only Go and make lacks.
RACE = $(if $(filter 1,$(shell $(GO) env CGO_ENABLED)),-race)

.PHONY: build bench-0 bench-100 bench-1000 bench bench-peers bench-faults bench-durable compare test test-peers lint reference dist
.NOTPARALLEL:

BUILD = $(GO) build -trimpath -ldflags $(call quote,-X mqlab/internal/version.release=$(VERSION))
# The broker's container needs a Linux program for the engine's architecture. An engine that is not running is taken to have this machine's.
ENGINE_ARCH = $(or $(shell CGO_ENABLED=0 GOOS= GOARCH= $(GO) run -trimpath ./loadgen/internal/host/docker/enginearch),$(call goenv,GOARCH))
linux_build = $(if $(filter-out $(call goenv,GOOS)/$(call goenv,GOARCH),linux/$(1)),CGO_ENABLED=0 GOOS=linux GOARCH=$(1) $(BUILD) -o bin/mqlab-linux-$(1) ./cmd/mqlab)

build:
	CGO_ENABLED=0 $(BUILD) -o $(MQLAB) ./cmd/mqlab
	$(call linux_build,$(ENGINE_ARCH))

bench-0 bench-100 bench-1000: build
	$(RUN) $@ $(call flag,out,$(OUT))

bench: build
	$(RUN) bench-0 --out $(call folder,/bench-0)
	$(RUN) bench-100 --out $(call folder,/bench-100)
	$(RUN) bench-1000 --out $(call folder,/bench-1000)
	$(MQLAB) report $(call folder,/bench-0) $(call folder,/bench-100) $(call folder,/bench-1000) --out $(call folder,/overview)

# The bundled broker beside each peer that is installed. SHAPES chooses among the parts. A broker need not speak every transport,
# so BROKER joins the part tcp, and BROKER_TLS, BROKER_WS and BROKER_AMQP the others. OUT gets the part tcp, and OUT/peers-PART each other one.
PARTS := tcp tls tls-clients tls-handshakes ws amqp
SHAPES = $(PARTS)
installed = $(shell PATH="$$PATH:/usr/sbin" command -v $(1))
peers = --broker mqlab=process $(call flag,broker,$(1)) $(if $(call installed,mosquitto),--broker mosquitto) $(if $(call installed,nats-server),--broker nats)
NAGLE = $(if $(call installed,mosquitto),--broker mosquitto-nagle)
RABBITMQ = $(if $(call installed,rabbitmq-server),--broker rabbitmq)
# part runs a command with $out set to the part's folder, if the part is chosen.
part = $(if $(filter $(1),$(SHAPES)),out=$(call folder,/peers-$(1)); $(2))
bench-peers: build
	$(if $(filter-out $(PARTS),$(SHAPES)),$(error SHAPES has $(filter-out $(PARTS),$(SHAPES)), which is not among $(PARTS)))
	$(if $(strip $(SHAPES)),,$(error SHAPES is empty; name some of $(PARTS)))
	$(if $(filter tcp,$(SHAPES)),$(MQLAB) run peers $(LENGTH) --out $(call folder) $(call peers,$(BROKER)) $(NAGLE))
	$(call part,tls,$(MQLAB) run peers-tls $(LENGTH) --out "$$out" $(call peers,$(BROKER_TLS)) $(NAGLE))
	$(call part,tls-clients,$(MQLAB) run peers-tls-clients $(call flag,repeat,$(REPEAT)) --out "$$out" $(call peers,$(BROKER_TLS)))
	$(call part,tls-handshakes,$(HANDSHAKES))
	$(call part,ws,$(MQLAB) run peers-ws $(LENGTH) --out "$$out" $(call peers,$(BROKER_WS)) $(NAGLE))
	$(call part,amqp,$(MQLAB) run peers-amqp $(LENGTH) --out "$$out" --broker mqlab=process $(call flag,broker,$(BROKER_AMQP)) $(RABBITMQ))

# This part is a Go benchmark, which runs only on Linux.
HANDSHAKES = if [ -e "$$out/benchmark.txt" ]; then echo "$$out already holds a result, and results are never overwritten" >&2; exit 2; fi; \
	mkdir -p "$$out" && BROKER_TLS=$(call quote,$(BROKER_TLS)) $(GO) test -tags peers -run '^$$' -bench Peers -benchtime $(call quote,$(or $(REPEAT),5)x) -timeout 0 \
	./loadgen/internal/handshaketest >"$$out/benchmark.txt"; status=$$?; cat "$$out/benchmark.txt"; exit $$status

# What those brokers and RabbitMQ lose to each fault. A power loss needs root on Linux, and is left out where mqlab refuses it.
DURABILITY = $(MQLAB) run durability $(LENGTH) --out $(call folder) $(call peers,$(BROKER)) $(RABBITMQ)
WITHOUT_POWER_LOSS = --case stop --case kill --case no-fault
bench-faults: build
	@why=$$($(DURABILITY) $(WITHOUT_POWER_LOSS) --dry-run 2>&1 >/dev/null) || { printf '%s\n' "$$why" >&2; exit 2; }
	@if why=$$($(DURABILITY) --case power-loss --dry-run 2>&1 >/dev/null); then $(DURABILITY); \
	else printf 'The case power-loss is left out.\n%s\n' "$$why" >&2; $(DURABILITY) $(WITHOUT_POWER_LOSS); fi

# What it costs to keep messages on disk, on one core: the bundled broker beside RabbitMQ in AMQP, and beside NATS in MQTT.
DURABLE = $(MQLAB) run durable-$(1) $(3) --broker-cores 1 --out $(call folder,/$(1)) --broker mqlab=process $(if $(call installed,$(2)-server),--broker $(2))
bench-durable: build
	$(call DURABLE,amqp,rabbitmq,$(call flag,repeat,$(REPEAT)))
	$(call DURABLE,mqtt,nats,$(LENGTH))

# The gate, with the settings in .mqlab-gate.yaml. It also takes BASE and BUDGET. With REPEAT, only a regression that those rounds show fails it.
compare: build
	$(MQLAB) gate $(call flag,base,$(BASE)) $(LENGTH) $(if $(REPEAT),--allow-inconclusive) $(call flag,budget,$(BUDGET)) --out $(call folder)

# Most end-to-end tests wait rather than compute, so more of them run at once than there are cores, and the longest packages start first.
# Without atexit_sleep_ms, the race detector sleeps for a second at the end of each package. "make lint" runs go vet.
TEST = GORACE="atexit_sleep_ms=0 $$GORACE" $(GO) test $(RACE) -vet=off -timeout 20m -p 4 -parallel 5
test:
	$(if $(RACE),,@echo "no C compiler: testing without the race detector")
	$(TEST) ./cmd/mqlab ./loadgen ./loadgen/internal/target ./...

# The tests that are too slow for "make test" carry the build tag peers, and have Peers in their names.
# Those with PeersVariant vary an end-to-end test of "make test", and run with the race detector as that does.
test-peers:
	$(GO) test -tags peers -timeout 30m -run Peers -skip PeersVariant ./...
	$(TEST) -tags peers -run PeersVariant ./cmd/mqlab ./loadgen

lint:
	$(GO) vet -tags peers ./...
	$(if $(call installed,golangci-lint),golangci-lint,$(GO) run $(LINTER)) run --build-tags peers ./...

# The pictures and the output that the README and the guides show. PAGES names some of them, as in first-run. It needs a quiet machine.
reference:
	$(GO) run ./tools/reference $(PAGES)

# Release files, in dist/. VERSION comes from git unless it is given, and PLATFORMS (as in linux/amd64) is all.
dist:
	$(GO) run ./tools/dist $(call flag,version,$(if $(filter file,$(origin VERSION)),,$(VERSION))) $(call flag,platforms,$(PLATFORMS))
