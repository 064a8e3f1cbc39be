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
        record:
          files: ["${base-path}/record/**", "${base-path}/internal/metric/**"]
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
