# TestPeersDocsRun reads this before each page. These functions stand for the commands that need a clone of mqlab, or that take long.
# Being functions, they apply to the page's own commands and not to the builds that a gate starts.

# The bench targets of single scenarios are run, shortened. Any other target of mqlab's is a dry run, since it builds, tests or takes minutes.
make() {
	if [[ -e Makefile && ! -d cmd/mqlab ]]; then
		command make "$@"
		return
	fi
	mkdir -p bin && ln -sf "$(type -P mqlab)" bin/mqlab
	case $1 in
	bench | bench-0 | bench-100 | bench-1000) command make -f "$DOCS_CHECKOUT/Makefile" -o build "$@" ;;
	*) command make -n -C "$DOCS_CHECKOUT" "$@" ;;
	esac
}

# Outside a module of the page's own, go install, run and test are about mqlab. The packages that they name must exist.
go() {
	if [[ $1 =~ ^(install|run|test)$ && ! -e go.mod && " $*" = *" ./"* ]]; then
		local word
		for word; do
			[[ $word != ./* ]] || command go list -C "$DOCS_CHECKOUT" -tags peers "$word" || return
		done
	else
		command go "$@"
	fi
}

# A clone from a URL becomes an empty folder, like the one in which a page starts.
git() {
	if [[ $1 = clone && $* = *://* ]]; then
		mkdir "$(basename "${!#}" .git)"
	else
		command git "$@"
	fi
}
