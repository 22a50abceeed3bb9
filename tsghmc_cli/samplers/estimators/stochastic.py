"""The target's gradient on one batch. That is what an estimator gives unless it defines `estimate`."""
