package proc

import (
	"os"
	"strings"
	"testing"
)

func TestOwnerState(t *testing.T) {
	self, err := Read(os.Getpid())
	if err != nil {
		t.Fatal(err)
	}
	predecessor := OwnerOf(ID{self.PID, self.Start - 1})
	changed := func(part int) Owner {
		parts := strings.Split(string(predecessor), "-")
		parts[part] = "00000000"
		return Owner(strings.Join(parts, "-"))
	}
	for name, c := range map[string]struct {
		owner Owner
		want  OwnerState
	}{
		"this process":           {Self(), MaybeAlive},
		"with a folder's suffix": {Self() + "-123", MaybeAlive},
		"its pid's former owner": {predecessor + "-123", Dead},
		"a pid not in use":       {OwnerOf(ID{1 << 30, 1}), Dead},
		"another host":           {changed(0), MaybeAlive},
		"another boot":           {changed(1), OtherBoot},
		"another namespace":      {changed(2), MaybeAlive},
		"not an owner":           {"results", MaybeAlive},
	} {
		if got := c.owner.State(); got != c.want {
			t.Errorf("%s: %d, want %d", name, got, c.want)
		}
	}
}
