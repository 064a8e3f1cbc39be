package git

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// MergeBase returns the commit at which head left the default branch, and that branch's name, such as "origin/main".
func (r *Repository) MergeBase(ctx context.Context, head Source) (base Source, branch string, err error) {
	ref := r.defaultBranch(ctx)
	branch = strings.TrimPrefix(strings.TrimPrefix(ref, "refs/remotes/"), "refs/heads/")
	problem := "found no default branch, such as origin/HEAD, main or master"
	if ref != "" {
		if commit, err := r.git(ctx, "merge-base", head.Commit, ref); err == nil {
			base, err = r.source(ctx, commit, "")
			return base, branch, err
		}
		problem = fmt.Sprintf("%.12s has no history in common with the default branch, %s", head.Commit, branch)
	}
	if ctx.Err() != nil {
		return Source{}, "", context.Cause(ctx)
	}
	if r.shallow() {
		problem += "; " + howToDeepen
	}
	if ref == "" {
		problem += r.howToFetchBranches(ctx)
	}
	return Source{}, "", fmt.Errorf("%s; you can name the commit to compare with by --base", problem)
}

// defaultBranch returns the full name of the default branch, or nothing. A remote's branch comes before a local one,
// which may be out of date or hold the very commits that are to be judged.
func (r *Repository) defaultBranch(ctx context.Context) string {
	prefixes := []string{"refs/heads/"}
	if remote := r.remote(ctx); remote != "" {
		prefix := "refs/remotes/" + remote + "/"
		if ref, err := r.git(ctx, "symbolic-ref", "--quiet", prefix+"HEAD"); err == nil && r.has(ctx, ref) {
			return ref
		}
		prefixes = []string{prefix, "refs/heads/"}
	}
	names := []string{r.setting(ctx, "init.defaultBranch"), "main", "master", "trunk", "develop"}
	for _, prefix := range prefixes {
		for _, name := range names {
			if name != "" && r.has(ctx, prefix+name) {
				return prefix + name
			}
		}
	}
	return ""
}

// remote returns the only remote if there is just one, else origin if there is such a remote, else nothing.
func (r *Repository) remote(ctx context.Context) string {
	out, _ := r.git(ctx, "remote")
	switch remotes := strings.Fields(out); {
	case len(remotes) == 1:
		return remotes[0]
	case slices.Contains(remotes, "origin"):
		return "origin"
	}
	return ""
}

// howToFetchBranches returns advice to append for a clone of a single branch, where --unshallow brings no other branch.
func (r *Repository) howToFetchBranches(ctx context.Context) string {
	remote := r.remote(ctx)
	if refspecs, err := r.git(ctx, "config", "--get-all", "remote."+remote+".fetch"); err != nil || strings.Contains(refspecs, "*") {
		return ""
	}
	return fmt.Sprintf(`; it fetches only some branches, so first run "git remote set-branches %s '*'"`, remote)
}

// BisectStart returns the commit that was checked out when the running git bisect started, if one is running.
func (r *Repository) BisectStart(ctx context.Context) (Source, bool) {
	text, err := os.ReadFile(filepath.Join(r.gitDir, "BISECT_START"))
	if err != nil {
		return Source{}, false
	}
	start := strings.TrimSpace(string(text)) // a branch, or a commit if HEAD was detached
	if r.has(ctx, "refs/heads/"+start) {     // a tag of the same name would take precedence
		start = "refs/heads/" + start
	}
	source, err := r.Commit(ctx, start)
	return source, err == nil
}
