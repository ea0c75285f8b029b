# The bundled flights again, with forecasts for airports and carriers informing each route's,
# and a planner's locks for New Year's Day. docs/methods/hierarchy.md walks through it.
data:
  path: flights.parquet
  by: [origin, carrier, dest]
  attributes: [airline, distance]
  value: flights
  interval: day
  start: first-row
store: ../runs/hierarchy
forecast:
  horizon: 28
hierarchy:
  method: mint
  levels: [[], [origin], [carrier], [signal_group]]
  signal_groups: 6
  locks: locks.csv
aggregates:
  - name: airports
    by: [origin]
  - name: signals
    by: [signal_group]
    interval: week
evaluate:
  holdout: 28
  select: 28
