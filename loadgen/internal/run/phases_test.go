package run

import (
	"context"
	"errors"
	"testing"
)

func TestAStepThatIsCancelledIsNotTheCauseOfAFailure(t *testing.T) {
	var causes []error
	w := &phases{fail: func(err error) { causes = append(causes, err) }}
	broken := errors.New("broken")
	w.begin(t.Context(), func(context.Context) error { return broken })
	w.tasks.Wait()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	w.begin(ctx, func(ctx context.Context) error { return ctx.Err() })
	w.tasks.Wait()
	if len(causes) != 1 || !errors.Is(causes[0], broken) {
		t.Errorf("the causes are %v", causes)
	}
}
