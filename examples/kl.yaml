# A box of 1 x 0.6 x 0.4, conditioned on four points.
grid: {cells: [25, 15, 10], spacing: 0.04, origin: 0.02}
covariance: {model: gaussian, scale: [0.25, 0.20, 0.15]}
conditioning: {data: kl_points.dat}
method: {type: kl, energy: 0.99}
realizations: 5
seed: 2013
