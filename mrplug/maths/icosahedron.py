"""An even mesh on the sphere."""

import itertools

import numpy as np


def icosahedron_faces(divisions: int) -> np.ndarray:
    """The unit corners (faces, 3, 3) of an icosahedron whose edges were halved so many times.

    Four divisions give the 1,281 axes along which MRtrix3 samples FODs.
    """
    golden = (1 + np.sqrt(5)) / 2
    flat = np.array([[0, b * golden, a] for a in (1, -1) for b in (1, -1)])
    corners = _unit(np.concatenate([np.roll(flat, shift, axis=1) for shift in range(3)]))
    triples = corners[list(itertools.combinations(range(12), 3))]
    faces = triples[((triples * np.roll(triples, 1, axis=1)).sum(axis=2) > 0).all(axis=1)]
    for _ in range(divisions):
        middles = _unit(faces + np.roll(faces, -1, axis=1))
        tips = np.stack([faces, middles, np.roll(middles, 1, axis=1)], axis=2)
        faces = np.concatenate([tips.reshape(-1, 3, 3), middles])
    return faces


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
