# Fails a pull request that makes the bundled broker worse than the branch that it targets.
name: compare

on:
  pull_request:

permissions:
  contents: read

concurrency:
  group: compare-${{ github.ref }}
  cancel-in-progress: true

jobs:
  compare:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      # The checkout is the pull request merged into its target, so its first parent is the base. With that commit in the
      # clone, the action needs no credentials.
      - uses: actions/checkout@v7
        with:
          fetch-depth: 2
          persist-credentials: false
      - uses: actions/setup-go@v7
        with:
          go-version-file: go.mod
      # The settings are in .mqlab-gate.yaml.
      - uses: ./
        with:
          artifact-name: comparison
