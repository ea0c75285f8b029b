# The protocol of Trovero, Blair and Leonard's study, on the public Royal Air Force spare parts.
# docs/methods/raf-study.md has the results, and config/raf.yaml says where the workbook can be had. Run
#   tallycast run config/raf-study.yaml --set data.path=raf.xls
# Add --set 'forecast.models=[esm, theta, intermittent, arima, ucm]' for all families, which takes far longer.
data:
  path: raf.xls
  layout: wide
  by: [Item Ref no]
  attributes: [DESCRIPTION, Lead Time (months), PRICE (£)]
  interval: month
store: ../runs/raf-study
forecast:
  horizon: 24
  strategy: select
temporal:
  interval: quarter
  rho: [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
  lambda: [0, 0.5, 1]
  weight: 1
evaluate:
  fit: 24
  select: 12
  holdout: 24
