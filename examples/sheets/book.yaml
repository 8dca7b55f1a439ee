# Illustrative numbers, not market data.
market:
  valuation_date: 2025-02-10
  index: USD-SOFR
  curve: {file: curve.csv}
  fixings: {file: fixings.csv}
  swaptions: {file: swaptions.csv, vol_type: normal}
deals: {file: deals.csv}
