package chart

import (
	"bytes"
	"image/png"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/recorder"

	"mqlab/internal/metric"
)

func TestExtremeValuesGetAReadableAxis(t *testing.T) {
	for _, unit := range []metric.Unit{metric.Count, metric.Bytes, metric.Milliseconds, metric.Seconds} {
		for _, values := range [][]float64{{0}, {5, 5}, {-3, -1}, {-1, 0, 1e6}, {0.004, 0.005}, {0.01, 9e3}, {1, 31}, {900, 4e10}} {
			s := Axis{Unit: unit, LogAbove: 10}.fit(values, []float64{-1e15, 1e15})
			for _, v := range values {
				if at := s.place(v); !(at >= s.min && at <= s.max) {
					t.Errorf("%v %s: %v lies outside %v to %v", values, unit, v, s.min, s.max)
				}
			}
			var labels []string
			for _, tick := range s.ticks {
				labels = append(labels, tick.Label)
			}
			if len(labels) < 2 || len(slices.Compact(slices.Clone(labels))) < len(labels) || strings.Contains(strings.Join(labels, " "), "e-") {
				t.Errorf("%v %s: ticks %q", values, unit, labels)
			}
		}
	}
}

func TestLogTickLabelsMatchTheirPositions(t *testing.T) {
	s := Axis{Unit: metric.Bytes, LogAbove: 10}.fit([]float64{500, 5 << 20}, nil)
	want := map[string]float64{"1 KiB": 1 << 10, "10 KiB": 10 << 10, "100 KiB": 100 << 10, "1 MiB": 1 << 20}
	for _, tick := range s.ticks {
		if math.Abs(math.Pow(10, tick.Value)/want[tick.Label]-1) < 1e-9 {
			delete(want, tick.Label)
		}
	}
	if len(want) > 0 {
		t.Errorf("ticks %v lack %v", s.ticks, want)
	}
}

func TestChartsOfExtremeInputAreValidPictures(t *testing.T) {
	long := Heading{Title: strings.Repeat("長い\n$\\frac{", 500)}
	for _, c := range []Chart{
		Lines{Heading: long, Y: Axis{LogAbove: 2}, Series: []Series{{Name: long.Title, Points: []Point{{Y: 1, Lo: -9, Hi: 1e30}, {X: 1, Y: 99, Gap: true}}}, {}}},
		Boxes{Boxes: []Box{{}, {Values: []float64{0}}}},
		Changes{Changes: []Change{{Value: 1e9, Lo: -100, Hi: 1e23}}},
	} {
		data, err := c.PNG()
		if err != nil {
			t.Fatal(err)
		}
		if size, err := png.DecodeConfig(bytes.NewReader(data)); err != nil || size.Width < 1000 {
			t.Errorf("%T: %+v, %v", c, size, err)
		}
	}
}

func TestAWideIntervalKeepsItsLabelAndShowsWhereItIsCut(t *testing.T) {
	for _, c := range []struct {
		lo, hi float64
		arrows int
	}{{-99, 99, 0}, {-99, 900, 1}, {-900, 900, 2}} {
		var drawn recorder.Canvas
		Changes{Changes: []Change{{Lo: c.lo, Hi: c.hi, Label: "wide"}}}.draw(draw.NewCanvas(&drawn, 200, 100), func(x, y float64) vg.Point {
			return vg.Point{X: vg.Length(100 + x), Y: vg.Length(50 + 40*y)}
		})
		labelled, triangles := false, 0
		for _, action := range drawn.Actions {
			switch a := action.(type) {
			case *recorder.FillString:
				labelled = labelled || a.String == "wide"
			case *recorder.Fill:
				if len(a.Path) == 4 && a.Path[1].Type == vg.LineComp { // a move, two lines and a close
					triangles++
				}
			}
		}
		if !labelled || triangles != c.arrows {
			t.Errorf("%+v: labelled %v, with %d arrows", c, labelled, triangles)
		}
	}
}
