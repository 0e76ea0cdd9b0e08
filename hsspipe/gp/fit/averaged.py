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
from hsspipe.gp.local.vecchia import log_surprise
from hsspipe.gp.observations import Observations, Sites, Trend

_HALVINGS = 3  # between one size of bins and the next
_NEWS = 2.0, 0.005  # by so much, and so much more for each bin, a summit must beat the known ones on the bins
_UNSEEN = 20.0, 0.03  # with twice that gain, what Vecchia's likelihood may miss of it, and so much more for each point
_WELL_TOLD = 0.15  # of the spread: where neighbours leave less, there is no strong noise for a pattern to hide under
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


def _news(on_bins: Search, known: list[Summit]) -> float:
    """By how much the bins' best summit explains them better than the best of the known kernels does."""
    best = on_bins.summits[0]
    rivals = [-math.inf]
    for summit in known:
        start = summit.at.copy()
        if on_bins.parameters.fits_noise:
            start[-1] = max(best.at[-1], summit.at[-1] - 5)
        rival = on_bins.likelihood.with_best_noise(on_bins.parameters.clipped(start), 10 * ENOUGH)
        rivals += [] if rival is None else [rival.value]
    return best.value - max(rivals)


def averaged_summits(search: Search, known: Summit) -> list[Summit]:
    """Those that may beat the best ``known`` one, each with its noise and value from the likelihood of ``search``."""
    parameters, data = search.parameters, search.parameters.data
    if search.is_exact or not np.all(parameters.request.noise + data.known):
        return []
    if log_surprise(known.value, parameters.count) < math.log(_WELL_TOLD * data.spread):
        return []

    found: list[Summit] = []
    for labels in _labels(parameters, data):
        bins = _binned(parameters, labels)
        if not bins.data.spread > 1e-20 * data.spread or not np.ptp(bins.data.points, axis=0).any():
            break
        on_bins = Search(bins, search.design)
        news = _news(on_bins, [known, *found]) if on_bins.summits else 0.0
        if news <= _NEWS[0] + _NEWS[1] * bins.count:
            continue
        start = on_bins.summits[0].at.copy()
        if parameters.fits_noise:
            start[-1] = max(start[-1], search.summits[0].at[-1])
        summit = search.likelihood.with_best_noise(parameters.clipped(start), ENOUGH)
        unseen = 2 * news + _UNSEEN[0] + _UNSEEN[1] * parameters.count
        if summit is not None and summit.value + unseen > search.summits[0].value:
            found.append(summit)
    return found
