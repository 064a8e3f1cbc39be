package secret

import (
	"fmt"
	"strings"
	"testing"
)

func TestManyValuesAreHiddenInShortAndLongTexts(t *testing.T) {
	values := Values{""}
	for i := range 2 * manyValues {
		values = append(values, fmt.Sprint("pw", i), "same")
	}
	for _, padding := range []string{"", strings.Repeat(".", shortText)} {
		if got, want := values.Hide("pw1 pw"+padding+" same pw199"), "xxxxx pw"+padding+" xxxxx xxxxx"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
