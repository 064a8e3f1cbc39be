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
      # The checkout is the pull request merged into its target, so its first parent is the base.
      - uses: actions/checkout@v7
        with:
          fetch-depth: 2
          persist-credentials: false
      - uses: actions/setup-go@v7
        with:
          go-version-file: go.mod
      - name: Compare with the base
        run: make compare BASE="$(git rev-parse HEAD^1)" OUT=results/compare
      - name: Post the verdict
        if: ${{ !cancelled() }}
        run: |
          verdict=results/compare/comparison/comparison.md
          if [ -f "$verdict" ]; then cat "$verdict"; else echo "No verdict: the run failed. See the log."; fi >> "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() }}
        with:
          name: comparison
          path: results/compare
