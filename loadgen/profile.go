package loadgen

import "context"

func (e *experiment) profile(context.Context, [][]*part) error { return nil }
