version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    misspell:
      ignore-rules: [mosquitto]
    nolintlint:
      require-explanation: true
      require-specific: true
    # Data flows one way: scenario → loadgen → record → analysis. The broker stands apart.
    depguard:
      rules:
        broker:
          files: ["${base-path}/broker/**", "${base-path}/internal/wire/**"]
          deny:
            - {pkg: mqlab/loadgen, desc: the broker knows nothing of the harness}
            - {pkg: mqlab/record, desc: the broker knows nothing of the harness}
            - {pkg: mqlab/analysis, desc: the broker knows nothing of the harness}
            - {pkg: mqlab/internal/metric, desc: the broker knows nothing of the harness}
        loadgen:
          files: ["${base-path}/loadgen/**"]
          deny:
            - {pkg: mqlab/broker, desc: the broker under test is always another process}
            - {pkg: mqlab/analysis, desc: loadgen only writes records}
        wiring:
          files: ["${base-path}/loadgen/*.go", "!${base-path}/loadgen/engine.go"]
          deny: [{pkg: mqlab/loadgen/internal/swarm, desc: only engine.go chooses an orchestrator}]
        # Within loadgen/internal, each package may import only the siblings that are listed for it. A $ leaves out subpackages.
        spec:
          files: ["${base-path}/loadgen/internal/spec/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "everyone imports spec, so it imports no sibling"}]
          allow: [mqlab/loadgen/internal/spec]
        config:
          files: ["${base-path}/loadgen/internal/config/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "config reads the tables of targets and drivers, and runs nothing"}]
          allow: [mqlab/loadgen/internal/config, mqlab/loadgen/internal/spec, mqlab/loadgen/internal/secret, mqlab/loadgen/internal/target$, mqlab/loadgen/internal/driver$, mqlab/loadgen/internal/driver/drivers]
        run:
          files: ["${base-path}/loadgen/internal/run/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "a repetition knows engines and targets only by their interfaces"}]
          allow: [mqlab/loadgen/internal/spec, mqlab/loadgen/internal/clock, mqlab/loadgen/internal/diagnose, mqlab/loadgen/internal/engine$, mqlab/loadgen/internal/target$, mqlab/loadgen/internal/driver$, mqlab/loadgen/internal/host/child, mqlab/loadgen/internal/host/sample]
        engine:
          files: ["${base-path}/loadgen/internal/engine/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "an engine knows nothing of targets, repetitions or orchestrators"}]
          allow: [mqlab/loadgen/internal/engine, mqlab/loadgen/internal/client, mqlab/loadgen/internal/driver, mqlab/loadgen/internal/ledger, mqlab/loadgen/internal/pace, mqlab/loadgen/internal/plan, mqlab/loadgen/internal/spec, mqlab/loadgen/internal/clock, mqlab/loadgen/internal/host/sample]
        client:
          files: ["${base-path}/loadgen/internal/client/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "a client knows no engine and no particular driver"}]
          allow: [mqlab/loadgen/internal/driver$, mqlab/loadgen/internal/ledger, mqlab/loadgen/internal/pace, mqlab/loadgen/internal/payload, mqlab/loadgen/internal/plan, mqlab/loadgen/internal/spec, mqlab/loadgen/internal/clock]
        driver:
          files: ["${base-path}/loadgen/internal/driver/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "a driver only moves messages"}]
          allow: [mqlab/loadgen/internal/driver, mqlab/loadgen/internal/spec, mqlab/loadgen/internal/clock]
        ledger:
          files: ["${base-path}/loadgen/internal/{ledger,payload,plan}/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "these have no clock and no connection"}]
          allow: [mqlab/loadgen/internal/plan, mqlab/loadgen/internal/spec]
        pace:
          files: ["${base-path}/loadgen/internal/pace/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "pace only computes and keeps times"}]
          allow: [mqlab/loadgen/internal/plan, mqlab/loadgen/internal/spec, mqlab/loadgen/internal/clock]
        target:
          files: ["${base-path}/loadgen/internal/target/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "a target knows nothing of clients or of a particular orchestrator"}]
          allow: [mqlab/loadgen/internal/host, mqlab/loadgen/internal/spec, mqlab/loadgen/internal/secret]
        build:
          files: ["${base-path}/loadgen/internal/build/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "a build only runs a command in an export"}]
          allow: [mqlab/loadgen/internal/host]
        swarm:
          files: ["${base-path}/loadgen/internal/swarm/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "swarm only implements what remote and target declare"}]
          allow: [mqlab/loadgen/internal/swarm, mqlab/loadgen/internal/engine/remote, mqlab/loadgen/internal/target$, mqlab/loadgen/internal/host, mqlab/loadgen/internal/spec]
        host:
          files: ["${base-path}/loadgen/internal/host/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "host knows only the operating system and the container engine"}]
          allow: [mqlab/loadgen/internal/host]
        diagnose:
          files: ["${base-path}/loadgen/internal/diagnose/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "diagnose runs its probes through the function that it is given"}]
          allow: [mqlab/loadgen/internal/driver$, mqlab/loadgen/internal/plan, mqlab/loadgen/internal/spec]
        secret:
          files: ["${base-path}/loadgen/internal/secret/**", "!$test"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "secret only searches text"}]
          allow: [mqlab/loadgen/internal/spec$]
        crashtest:
          files: ["${base-path}/loadgen/internal/crashtest/**"]
          list-mode: lax
          deny: [{pkg: mqlab/loadgen, desc: "the crash test has its own clients and account, so that a fault in the harness cannot hide one in the broker"}]
          allow: [mqlab/loadgen/internal/host]
        others:
          files:
            - "${base-path}/loadgen/internal/**"
            - "!${base-path}/loadgen/internal/{spec,config,run,engine,client,driver,ledger,payload,plan,pace,target,build,swarm,host,diagnose,secret,stub,crashtest}/**"
            - "!$test"
          deny: [{pkg: mqlab/loadgen, desc: a package without a rule of its own imports no sibling}]
        record:
          files: ["${base-path}/record/**", "${base-path}/internal/{metric,cpuprofile}/**"]
          deny:
            - {pkg: mqlab/broker, desc: the format depends on nothing}
            - {pkg: mqlab/loadgen, desc: the format depends on nothing}
            - {pkg: mqlab/analysis, desc: the format depends on nothing}
        analysis:
          files: ["${base-path}/analysis/**"]
          deny:
            - {pkg: mqlab/broker, desc: analysis only reads records}
            - {pkg: mqlab/loadgen, desc: analysis only reads records}
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
run:
  allow-parallel-runners: true
