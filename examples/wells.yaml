# Hydraulic conductivity in m/s that honours twelve synthetic wells: log10 K is sub-Gaussian.
grid:
  cells: [400, 300]
  spacing: 2.5
  origin: [500000, 4200000]
covariance: {model: exponential, variance: 0.3, scale: [250, 100], azimuth: 60}
mean: -4.3
transform:
  - {type: sub_gaussian, alpha: 1.7}
  - {type: lognormal, base: 10}
conditioning:
  data: wells.csv
  columns: {value: K}
realizations: 50
seed: 1618
