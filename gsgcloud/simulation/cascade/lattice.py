"""Integer changes of basis, which turn rotated anisotropy into the axis-aligned kind."""

import itertools

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.simulation.box import Ints

# A shear widens the halos on the grid, so it must shorten a vector by at least this factor.
_WORTHWHILE = 0.9


def inverse(unimodular: Ints) -> Ints:
    """Exact, by cofactors."""
    full = np.eye(3, dtype=np.int64)
    size = len(unimodular)
    full[:size, :size] = unimodular
    cofactors = np.cross(full[[1, 2, 0]], full[[2, 0, 1]])
    return np.ascontiguousarray((cofactors.T * (full[0] @ cofactors[0]))[:size, :size])


def shortened(basis: Ints, image: Floats, order: int, longest: float = 2**20) -> Ints:
    """Shear the columns of `basis` until their images under `image` get no shorter.

    Length is the vector norm of that `order`. No entry of the result exceeds `longest`.
    """
    basis = basis.copy()
    size = basis.shape[1]
    neighbours = np.array(list(itertools.product((-1, 0, 1), repeat=size - 1)), np.int64)
    improved = size > 1
    while improved:
        improved = False
        for column in range(size):
            vector, others = basis[:, column], np.delete(basis, column, axis=1)
            images = image @ others
            lengths = np.maximum(np.linalg.norm(images, axis=0), 1e-300)
            best = np.linalg.lstsq(images / lengths, image @ vector)[0] / lengths
            multiples = np.rint(np.clip(best, -longest, longest)).astype(np.int64) + neighbours
            trials = vector[:, None] - others @ multiples.T
            norms = np.linalg.norm(image @ trials, order, axis=0)
            norms[np.abs(trials).max(axis=0) > longest] = np.inf
            if norms.min() < _WORTHWHILE * np.linalg.norm(image @ vector, order):
                basis[:, column] = trials[:, norms.argmin()]
                improved = True
    return basis


def lattice_axes(metric: Floats) -> Ints:
    """Columns: steps on the grid that are short and nearly orthogonal in the model's metric."""
    return shortened(np.eye(metric.shape[1], dtype=np.int64), metric, order=2)


def tightest_frame(frame: Ints, edges: Floats) -> Ints:
    """A frame that boxes in tightly the region swept by the columns of `edges`."""
    return shortened(frame.T, edges.T, order=1).T.copy()
