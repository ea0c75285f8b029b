"""Makes forecasts agree: across intervals, and across the levels of a hierarchy."""
