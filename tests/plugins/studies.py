"""Small seeded studies for the statistical commands, and plain versions of their methods."""

from pathlib import Path

import numpy as np
from scipy import ndimage, sparse

import mrplug
from mrplug_stats import permutation_test

SUBJECTS, SHUFFLES, FIXELS, NODES = 18, 70, 400, 9
LESION = slice(180, 220)


def load(path):
    if str(path).endswith(".mif"):
        return np.squeeze(mrplug.load_image(path).data).astype(float)
    return np.loadtxt(path, delimiter="," if str(path).endswith(".csv") else None, ndmin=2)


def design(subjects=SUBJECTS, seed=0):
    """An intercept, a group, and an age that correlates with the group."""
    group = np.arange(subjects) % 2
    age = np.random.default_rng(seed).normal(size=subjects) + 1.5 * group
    return np.column_stack([np.ones(subjects), group, age])


def tract(count=FIXELS):
    """The connectivity of fixels along one tract, with rows of many lengths and some empty."""
    random, places = np.random.default_rng(1), np.arange(count)
    reach = random.integers(2, 45, count)[:, None]
    matrix = (1 - abs(places[:, None] - places) / reach).clip(0) ** 2
    matrix[matrix < 0.01] = matrix[5::97] = matrix[:, 5::97] = 0
    return sparse.csr_array(matrix.astype(np.float32))


def smooth_noise(random, subjects, count):
    noise = ndimage.gaussian_filter1d(random.normal(size=(subjects, count)), 2, mode="wrap")
    return noise / noise.std()


def write_fixel_folder(folder, count):
    counts = np.ones((-(-count // 100), 10, 10), int)
    counts.ravel()[count:] = 0
    offsets = np.arange(counts.size).reshape(counts.shape)
    header = mrplug.make_header(counts.shape, np.dtype(np.uint32), np.eye(4))
    fixels = mrplug.Fixels(header, counts, offsets, np.tile(np.float32([1, 0, 0]), (count, 1)))
    with mrplug.library_context() as ctx:
        mrplug.write_fixels(ctx, folder, fixels)


def write_image(path, values, **entries):
    values = values.reshape(len(values), 1, 1, *values.shape[1:])
    header = mrplug.make_header(values.shape, values.dtype, np.eye(4)).with_entries(**entries)
    with mrplug.library_context(True) as ctx, ctx.create_image(Path(path), header) as writer:
        writer[()] = values


def write_matrix(folder, matrix):
    Path(folder).mkdir()
    index = np.column_stack([np.diff(matrix.indptr), matrix.indptr[:-1]]).astype(np.uint64)
    arrays = {"index": index, "fixels": matrix.indices.astype(np.uint32), "values": matrix.data}
    for name, values in arrays.items():
        write_image(f"{folder}/{name}.mif", values, nfixels=str(matrix.shape[0]))


def write_study(kind):
    """The lists KIND.txt, KIND_gaps.txt and KIND_column.txt, and all else that a test needs."""
    random, matrix = np.random.default_rng(2), design()
    count = {"vectors": 12, "connectomes": NODES * (NODES + 1) // 2, "fixels": FIXELS}[kind]
    noise = smooth_noise(random, SUBJECTS, count) if kind == "fixels" else None
    values = 5 + (random.normal(size=(SUBJECTS, count)) if noise is None else noise)
    values += 0.5 * matrix[:, 2:]
    values[:, LESION if kind == "fixels" else slice(1, 5)] += 3.5 * matrix[:, 1:2]
    gaps = np.where(random.random(values.shape) < 0.06, np.nan, values)
    if kind == "fixels":
        write_fixel_folder("fixels", count)
        write_matrix("matrix", tract())
        write_image("mask.mif", (np.arange(count) % 50 < 38).astype(np.uint8))
    sets = {"": values, "_gaps": gaps, "_column": random.normal(size=values.shape)}
    for suffix, rows in sets.items():
        names = [
            f"sub-{k:02}{suffix}.{'mif' if kind == 'fixels' else 'csv'}" for k in range(SUBJECTS)
        ]
        folder = "fixels/" * (kind == "fixels" and suffix == "_column")
        Path(f"{kind}{suffix}.txt").write_text("".join(f"{folder}{name}\n" for name in names))
        for name, row in zip(names, rows):
            if kind == "fixels":
                write_image(f"fixels/{name}", row.astype(np.float32))
            elif kind == "vectors":
                np.savetxt(name, row)
            else:
                connectome = np.zeros((NODES, NODES))
                connectome[np.triu_indices(NODES)] = row
                np.savetxt(name, connectome, delimiter=",")
    np.savetxt("design.txt", matrix)
    np.savetxt("groups.txt", matrix[:, 1] + 1, "%d")
    for name in ("orders.txt", "others.txt"):
        orders = [np.arange(SUBJECTS), *(random.permutation(SUBJECTS) for _ in range(SHUFFLES - 1))]
        np.savetxt(name, np.transpose(orders) + 1, "%d")
    texts = {
        "one": "0 1 0",
        "contrast": "0 1 0\n0 0 -1",
        "f": "1 1\n1 0",
        "wide": "0 1 0 0\n0 0 0 1",
    }
    for name, text in texts.items():
        Path(f"{name}.txt").write_text(text + "\n")
    return values


def plain_statistic(values, matrix, weights, groups=None):
    """t or F of one element, or with groups v or G, straight from Winkler et al. (2014)."""
    kept = np.isfinite(values)
    values, matrix, weights = values[kept], matrix[kept], np.atleast_2d(weights)
    groups = np.zeros(len(values), int) if groups is None else groups[kept]
    rank, forming = len(weights), np.eye(len(values)) - matrix @ np.linalg.pinv(matrix)
    freedom = np.bincount(groups, np.diag(forming))
    precision = (freedom / np.bincount(groups, (forming @ values) ** 2))[groups]
    effect = weights @ np.linalg.lstsq(matrix, values)[0]
    covariance = weights @ np.linalg.inv(matrix.T * precision @ matrix) @ weights.T
    spread = ((1 - np.bincount(groups, precision) / precision.sum()) ** 2 / freedom).sum()
    g = effect @ np.linalg.solve(covariance, effect) / rank
    g /= 1 + 2 * (rank - 1) / (rank * (rank + 2)) * spread
    return g if rank > 1 else np.sign(effect[0]) * np.sqrt(g)


def plain_cfe(z, matrix, dh=0.1, e=2.0, h=3.0, c=0.5, legacy=False):
    """Of Z (fixels, shuffles)."""
    weights, levels = matrix.astype(float), np.floor(z / dh)
    weights.data **= c
    total = np.zeros(z.shape)
    for level in range(1, int(levels.max()) + 1):
        total += (levels >= level) * (weights @ (levels >= level)) ** e * (level * dh) ** h
    sums = weights.sum(axis=1)[:, None]
    return total * (sums > 0) / (1 if legacy else sums.clip(1e-30))


def false_positives(cohorts, shuffles, nuisance, enhancement, subjects=SUBJECTS, count=FIXELS):
    """In how many cohorts without a group effect anything has p < 0.05."""
    found = 0
    for seed in range(cohorts):
        random, matrix = np.random.default_rng([seed, 1]), design(subjects, seed)
        values = 5 + smooth_noise(random, subjects, count) + nuisance * matrix[:, 2:]
        values += random.exponential(0.5, values.shape)
        columns = 3 if nuisance else 2
        result = permutation_test(
            values,
            matrix[:, :columns],
            np.eye(columns)[1],
            enhancement,
            shuffles=shuffles,
            seed=seed,
        )
        found += result.p_corrected.min() < 0.05
    return found
