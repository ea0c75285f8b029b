# The example of SAS's paper on multifrequency forecasting; see docs/methods/airline.md.
# The data is series G of Box and Jenkins (1976): international airline passengers a month, in thousands.
data:
  path: airline.csv
  value: passengers
  interval: month
store: ../runs/airline
forecast:
  horizon: 12
  models: [esm]
  strategy: select
temporal:
  interval: quarter
  rho: 0.5                    # the paper's SMOOTH=
  lambda: 0.5                 # the paper's EXP=
  weight: 1                   # the quarterly forecast binds in full
