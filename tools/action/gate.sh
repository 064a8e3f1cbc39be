#!/usr/bin/env bash
# The GitHub action's logic. action.yml passes its inputs as INPUT_* variables, and .ci/action-test tests it.
# It exits as "mqlab gate" does. If it cannot start the gate, it exits with 2 for bad input and otherwise with 3.
set -euo pipefail
# The runner reads the two streams separately, which would reorder the workflow commands and the text between them.
exec 2>&1

base='' folder='' problem=''

fail() {
	problem=$2
	exit "$1"
}

event() { jq -r "$1 // empty" "$GITHUB_EVENT_PATH"; }

commit_of() { git rev-parse --quiet --verify --end-of-options "$1^{commit}"; }

# parent reads the commit object itself, because git hides the parents of a shallow clone's oldest commit.
parent() { git cat-file commit HEAD | sed -n '1,/^$/s/^parent //p' | sed -n "$1p"; }

is_shallow() { [ "$(git rev-parse --is-shallow-repository)" = true ]; }

fetch() { git fetch --quiet --no-tags --no-recurse-submodules "$@"; }

fetch_advice="If the checkout kept no credentials, give actions/checkout fetch-depth: 0."

fetch_history() {
	if is_shallow; then
		fetch --unshallow origin "$@" || fail 3 "The history of the shallow clone could not be fetched. $fetch_advice"
	fi
}

# use_revision sets base to the commit of a revision, which it fetches if the clone lacks it.
use_revision() {
	local depth=()
	base=$(commit_of "$1" || commit_of "refs/remotes/origin/$1") && return
	# A depth would cut the history of a complete clone short.
	if is_shallow; then depth=(--depth=1); fi
	case $1 in
	*[~^]*) fetch_history && base=$(commit_of "$1") ;;
	*) fetch ${depth[@]+"${depth[@]}"} --end-of-options origin "${1#origin/}" && base=$(commit_of FETCH_HEAD) ;;
	esac || fail 2 "The base $1 is not in the clone, and could not be fetched from origin. $fetch_advice"
}

# use_merge_base sets base to the last commit that the checkout shares with a revision.
use_merge_base() {
	use_revision "$1"
	fetch_history "$base"
	base=$(git merge-base HEAD "$base") || fail 2 "The checkout shares no history with $1. Set the input base."
}

# use_branch_point chooses the base where the event names none. On the default branch itself, that is the commit before.
use_branch_point() {
	local branch
	branch=$(event .repository.default_branch)
	if [ -n "$branch" ]; then
		use_merge_base "origin/$branch"
	elif [ "$GITHUB_EVENT_NAME" = schedule ]; then
		base=$(commit_of HEAD) # a scheduled workflow always runs on the default branch
	else
		fail 2 "The event $GITHUB_EVENT_NAME names no base and no default branch. Set the input base."
	fi
	if [ "$base" = "$(commit_of HEAD)" ]; then
		base=''
		[ -n "$(parent 1)" ] || fail 2 "The checkout is the first commit, so there is nothing to compare it with."
		use_revision "$(parent 1)"
	fi
}

choose_base() {
	if [ -n "$INPUT_BASE" ]; then
		[[ $INPUT_BASE != [-+]* && $INPUT_BASE != *:* ]] || fail 2 "The input base must be a branch, a tag or a commit, and is $INPUT_BASE."
		use_revision "$INPUT_BASE"
	elif [ -n "$(event .pull_request.head.sha)" ]; then
		if [ "$(parent 2)" = "$(event .pull_request.head.sha)" ]; then
			use_revision "$(parent 1)" # the checkout is the pull request merged into its target
		else
			use_merge_base "$(event .pull_request.base.sha)"
			[ "$base" != "$(commit_of HEAD)" ] || fail 2 "The checkout has none of the pull request's commits. Check out its head or its merge commit."
		fi
	elif [ "$GITHUB_EVENT_NAME" = merge_group ]; then
		use_revision "$(event .merge_group.base_sha)"
	# The commit before is all zeros for a new branch. After a forced push it is not an ancestor, and may be gone.
	elif [[ $GITHUB_EVENT_NAME = push && $(event .before) = *[!0]* && $(event .forced) != true ]]; then
		use_revision "$(event .before)"
	else
		use_branch_point
	fi
}

find_mqlab() {
	if [ -n "$INPUT_MQLAB" ]; then
		mqlab=$(type -P -- "$INPUT_MQLAB") || fail 2 "The input mqlab names no program: $INPUT_MQLAB"
		return
	fi
	command -v go >/dev/null || fail 3 "Building mqlab needs Go 1.21 or later. Add actions/setup-go before this action, or set the input mqlab."
	mqlab=$(mktemp -d "$RUNNER_TEMP/mqlab.XXXXXX")/mqlab
	# Go downloads a newer toolchain for this one command if go.mod asks for it. Using actions/setup-go would change the job's Go.
	(cd "$GITHUB_ACTION_PATH" && GOTOOLCHAIN=auto GOFLAGS='' GOWORK=off GOOS='' GOARCH='' CGO_ENABLED=0 go build -trimpath -buildvcs=false -o "$mqlab" ./cmd/mqlab) ||
		fail 3 "mqlab did not build. It needs Go 1.21 or later, which can download the version that mqlab asks for."
}

add_flag() { if [ -n "$2" ]; then arguments+=("--$1=$2"); fi; }

run_gate() {
	local arguments=(gate) line pid
	add_flag base "$base"
	add_flag build "$INPUT_BUILD"
	add_flag run "$INPUT_RUN"
	add_flag budget "$INPUT_BUDGET"
	add_flag min-effect "$INPUT_MIN_EFFECT"
	add_flag profile "$INPUT_PROFILE"
	add_flag allow-inconclusive "$INPUT_ALLOW_INCONCLUSIVE"
	add_flag settings "$INPUT_SETTINGS"
	while read -r line; do
		case $line in
		--out | --out=* | --base | --base=*) fail 2 "The input arguments cannot hold ${line%%=*}, which the action sets." ;;
		?*) arguments+=("$line") ;;
		esac
	done <<<"$INPUT_ARGUMENTS"
	folder=$(mktemp -d "$RUNNER_TEMP/mqlab-gate.XXXXXX")
	add_flag out "$folder"
	if [ -n "$INPUT_SCENARIO" ]; then arguments+=(-- "$INPUT_SCENARIO"); fi

	# The runner signals only this shell, which can pass the signal on only while the gate runs in the background.
	"$mqlab" "${arguments[@]}" &
	pid=$!
	trap 'kill -TERM "$pid"; wait "$pid"; exit 130' INT TERM
	wait "$pid"
}

write_summary() {
	local page=$folder/comparison/comparison.md
	local limit=1040000 # GitHub drops a step's summary of over 1 MiB
	if [ -z "$folder" ] || [ ! -s "$page" ]; then
		echo "mqlab reached no verdict. The log of this step gives the cause."
	elif [ $(($(wc -c <"$page"))) -le $limit ]; then
		cat "$page"
	else
		printf 'This summary is cut short. The result folder has all of it in comparison/comparison.md.\n\n'
		head -c $limit "$page" | LC_ALL=C sed '$d'
	fi
}

finish() {
	local code=$? json=$folder/comparison/comparison.json verdict=none finding='' message
	set +e
	if [ -n "$folder" ] && [ -s "$json" ]; then
		verdict=$(jq -r .verdict "$json") finding=$(jq -r '.finding // empty' "$json")
	fi
	write_summary >>"$GITHUB_STEP_SUMMARY"
	printf 'verdict=%s\nfolder=%s\nbase=%s\n' "$verdict" "$folder" "$base" >>"$GITHUB_OUTPUT"
	printf '\n::%s::\n' "$resume"
	if [ "$code" != 0 ]; then
		message=${problem:-${finding:-"The gate ended with exit code $code. The log of this step gives the cause."}}
		message=${message//\%/%25}
		message=${message//$'\r'/%0D}
		printf '::error title=mqlab gate::%s\n' "${message//$'\n'/%0A}"
	fi
	exit "$code"
}

# Until this token is printed, the runner takes nothing that a build or a broker prints as a workflow command.
resume=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
echo "::stop-commands::$resume"
trap finish EXIT
trap 'exit 130' INT TERM

command -v jq >/dev/null || fail 3 "The action needs jq, which this runner lacks."
cd -- "${INPUT_WORKING_DIRECTORY:-.}" || fail 2 "The input working-directory names no folder: $INPUT_WORKING_DIRECTORY"
commit_of HEAD >/dev/null || fail 2 "$PWD is not a git checkout. Add actions/checkout before this action."
choose_base
find_mqlab
run_gate
