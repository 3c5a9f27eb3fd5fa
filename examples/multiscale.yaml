# The example of Stanford's multi-scale program, with other cells listed.
grid: {cells: [5, 10], spacing: 1, origin: 0.5}
covariance: {model: exponential, scale: [10, 1], azimuth: 45}
transform: {type: lognormal, mean: 100, std: 50}
refinement:
  factor: 4
  points: subdivide.txt
  rules: {type: difference, cutoff: 1.0}
seed: 2012
