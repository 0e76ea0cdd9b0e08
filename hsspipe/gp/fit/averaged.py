"""Summits that only averages show.

Vecchia's few neighbours cannot see a weak, wide pattern under strong noise. The means of bins have less noise and the
same pattern, so a search on them finds it, with about the length scales and variances that the whole data has.
"""

import math
from collections.abc import Iterator

import numpy as np

from hsspipe.arrays import Ints
from hsspipe.gp.fit.ascent import Summit
from hsspipe.gp.fit.parameters import Parameters
from hsspipe.gp.fit.search import ENOUGH, EXACT_SEARCH, Search
from hsspipe.gp.local.geometry import bin_labels, bin_means
from hsspipe.gp.observations import Observations, Sites, Trend

_HALVINGS = 3  # between one size of bins and the next
_NEWS = 2.0, 0.005  # by so much, and so much more for each bin, a summit must beat the known ones on the bins
_MOST_BINS = 2**14


def _labels(parameters: Parameters, data: Observations) -> Iterator[Ints]:
    """Ever larger bins, until they are so few that the search is exact."""
    halvings = int(math.log2(min(parameters.count / 4, _MOST_BINS)))
    labels = bin_labels(data.points / parameters.axis_units, halvings)
    yield labels
    while 2**halvings > EXACT_SEARCH:
        halvings -= _HALVINGS
        labels = labels >> _HALVINGS
        yield labels


def _binned(parameters: Parameters, labels: Ints) -> Parameters:
    """For the bins as observations. If a noise is fitted, all of theirs is."""
    data, request = parameters.data, parameters.request
    precisions = 1 / np.broadcast_to(request.noise + data.known, parameters.count)
    means = bin_means(labels, precisions, np.column_stack([data.points, data.columns[:, 0]]))
    noise = 1 / np.bincount(labels, precisions)

    sites = Sites.plain(means[:, :-1])
    bins = Observations.of(sites, means[:, -1], Trend.of(data.trend.kind, sites, []), 0.0 if request.noise else noise)
    return Parameters(request._replace(noise=float(noise.mean()) if request.noise else 0.0), bins)


def _is_news(on_bins: Search, known: list[Summit]) -> bool:
    """Whether the bins' best summit explains them clearly better than each known kernel does."""
    best = on_bins.summits[0]
    margin = _NEWS[0] + _NEWS[1] * on_bins.parameters.count
    for summit in known:
        start = summit.at.copy()
        if on_bins.parameters.fits_noise:
            start[-1] = max(best.at[-1], summit.at[-1] - 5)
        rival = on_bins.likelihood.with_best_noise(on_bins.parameters.clipped(start), 10 * ENOUGH)
        if rival is not None and rival.value > best.value - margin:
            return False
    return True


def averaged_summits(search: Search) -> list[Summit]:
    """Those that ``search`` missed, each with its noise and its value from the likelihood of ``search``."""
    parameters, data = search.parameters, search.parameters.data
    if search.is_exact or not np.all(parameters.request.noise + data.known):
        return []
    found: list[Summit] = []
    for labels in _labels(parameters, data):
        bins = _binned(parameters, labels)
        if not bins.data.spread > 1e-20 * data.spread or not np.ptp(bins.data.points, axis=0).any():
            break
        on_bins = Search(bins, search.design)
        if not on_bins.summits or not _is_news(on_bins, search.summits[:1] + found):
            continue
        start = on_bins.summits[0].at.copy()
        if parameters.fits_noise:
            start[-1] = max(start[-1], search.summits[0].at[-1])
        summit = search.likelihood.with_best_noise(parameters.clipped(start), ENOUGH)
        if summit is not None:
            found.append(summit)
    return found
