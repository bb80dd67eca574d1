"""k-means in two levels, so that finding one of k buckets takes 2√k distances and not k."""

import math
import warnings

import numpy as np

from distcfr.base.arrays import Array, inlined_kernel, kernel

_ITERATIONS = 20


def levels(buckets: int) -> tuple[int, int]:
    """Returns the number of coarse clusters, and the number of buckets in each."""
    coarse = math.isqrt(buckets)
    return coarse, buckets // coarse


def fit_centroids(points: Array, buckets: int, rng: np.random.Generator) -> Array:
    """Returns [coarse, 1 + fine, F]: each coarse centroid, followed by those of its buckets."""
    num_coarse, num_fine = levels(buckets)
    coarse = _kmeans(points, num_coarse, rng)
    alone = np.repeat(coarse[:, None], 2, axis=1)
    cluster_of = nearest_buckets(alone, points)
    centroids = np.repeat(coarse[:, None], 1 + num_fine, axis=1)
    for cluster in np.unique(cluster_of):
        centroids[cluster, 1:] = _kmeans(points[cluster_of == cluster], num_fine, rng)
    return centroids


@kernel
def nearest_buckets(centroids: Array, points: Array) -> Array:
    buckets, num_fine = np.empty(len(points), np.int64), centroids.shape[1] - 1
    coarse = centroids[:, 0].copy()
    for row in range(len(points)):
        cluster = _nearest(coarse, points[row])
        buckets[row] = cluster * num_fine + _nearest(centroids[cluster, 1:], points[row])
    return buckets


@inlined_kernel
def _nearest(centroids: Array, point: Array) -> int:
    best, least = 0, np.float32(np.inf)
    for number in range(len(centroids)):
        distance = np.float32(0)
        for feature in range(len(point)):
            difference = centroids[number, feature] - point[feature]
            distance += difference * difference
        if distance < least:
            best, least = number, distance
    return best


def _kmeans(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Returns centroids [count, F]. They repeat if there are fewer than `count` distinct points."""
    from scipy.cluster.vq import kmeans2  # Only training pays for this import.

    distinct = rng.permutation(np.unique(points, axis=0))
    if len(distinct) <= count:
        return np.resize(distinct, (count, points.shape[1]))
    with warnings.catch_warnings(action="ignore"):  # An empty cluster is only an unused bucket.
        return np.asarray(kmeans2(points, distinct[:count], _ITERATIONS, minit="matrix")[0])
