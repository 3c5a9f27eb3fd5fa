# Hydraulic conductivity in m/s on a vertical section: ln K is sub-Gaussian, in dipping layers.
grid:
  cells: [1200, 400]
  spacing: [0.5, 0.1]
covariance:
  - model: exponential
    variance: 0.9
    scale: [60.0, 2.5]
    azimuth: 88
  - {model: nugget, variance: 0.1}
mean: -9.2
transform:
  - {type: sub_gaussian, alpha: 1.8}
  - lognormal
realizations: 20
seed: 2718
