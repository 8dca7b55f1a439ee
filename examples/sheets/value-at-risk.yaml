# Illustrative numbers: the histories are a random walk, not market data.
market:
  valuation_date: 2025-02-10
  index: USD-SOFR
  curve: {file: curve.csv}
  fixings: {file: fixings.csv}
  swaptions: {file: swaptions.csv, vol_type: normal}
deals: {file: deals.csv}
history:
  curve: {file: curve-history.csv}
  swaptions: {file: vol-history.csv}
  days: 1
value_at_risk: [0.975, 0.95]
simulation: {paths: 4096}
