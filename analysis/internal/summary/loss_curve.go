package summary

import (
	"math"

	"mqlab/analysis/internal/chart"
	"mqlab/internal/metric"
)

// Losses returns how many messages were lost of those published in each step of the axis, and a step's length in seconds.
// The curve has no points if none was lost.
func (t Timeline) Losses(s *Summary) (curve Curve, step float64) {
	for _, rep := range s.Repetitions {
		for _, l := range rep.Losses {
			step = max(step, math.Round(1e6*(l.ToS-l.FromS))/1e6)
		}
	}
	if step == 0 {
		return curve, 0
	}
	step *= max(1, math.Ceil(t.End()/step/maxCells))
	curve.Runs = s.Runs
	for wave := 1; ; wave++ {
		start, ok := t.publishingStart(wave)
		if !ok {
			return curve, step
		}
		end, another := t.publishingStart(wave + 1)
		if !another {
			end = t.End()
		}
		steps := make([][]float64, max(1, int(math.Ceil((end-start)/step))))
		for i := range steps {
			steps[i] = make([]float64, s.Runs)
		}
		for i, rep := range s.Repetitions {
			for _, l := range rep.Losses {
				if l.Wave == wave {
					steps[min(max(int((l.FromS+l.ToS)/2/step), 0), len(steps)-1)][i] += float64(l.Messages)
				}
			}
		}
		for i, values := range steps {
			from := t.point(start+float64(i)*step, metric.Named("lost"), values)
			curve.Points = append(curve.Points, from, chart.Point{X: min(from.X+step, end), Y: from.Y, Lo: from.Lo, Hi: from.Hi})
		}
	}
}
