package chart

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func useFonts(t *testing.T, folder string) {
	original := systemFonts
	systemFonts = &fontSet{folders: func() []string { return []string{folder} }}
	t.Cleanup(func() { systemFonts = original })
}

func TestLabelsWithoutAFontGetStandIns(t *testing.T) {
	folder := t.TempDir()
	if err := os.WriteFile(filepath.Join(folder, "broken.ttf"), []byte("no font"), 0o600); err != nil {
		t.Fatal(err)
	}
	useFonts(t, folder)
	var k standIns
	plain := "µs × Привет cafe\u0301"
	if k.replace(&plain); len(k) > 0 || systemFonts.listed {
		t.Errorf("the built-in font was not enough for %q", plain)
	}
	got := []string{"新版 v2", "旧版", "on 新版", "مرحبا بك", "🚀"}
	for i := range got {
		k.replace(&got[i])
	}
	if want := []string{"[Han 1] v2", "[Han 2]", "on [Han 1]", "[Arabic 3]", "[symbol 4]"}; !slices.Equal(got, want) || k.key()[0] != "[Han 1] stands for U+65B0 U+7248" {
		t.Errorf("got %q with the key %q", got, k.key())
	}
	checkLabelsDiffer(t)
}

func TestLabelsTakeASystemFont(t *testing.T) {
	const folder = "/usr/share/fonts/truetype/wqy" // it holds a collection
	if _, err := os.Stat(folder); err != nil {
		t.Skip("the package fonts-wqy-microhei is not installed")
	}
	useFonts(t, folder)
	var k standIns
	label := "新版 नमस्ते"
	if k.replace(&label); label != "新版 [Devanagari 1]" {
		t.Errorf("got %q", label)
	}
	checkLabelsDiffer(t)
}

func checkLabelsDiffer(t *testing.T) {
	for _, with := range []func(string) Chart{
		func(s string) Chart { return Boxes{Boxes: []Box{{Row: Row{Name: s}}}} },
		func(s string) Chart { return Lines{Y: Axis{Label: s}} },
	} {
		a, errA := with("新").PNG()
		b, errB := with("旧").PNG()
		if errA != nil || errB != nil || bytes.Equal(a, b) {
			t.Errorf("%T: two labels look alike, or %v, %v", with(""), errA, errB)
		}
	}
}
