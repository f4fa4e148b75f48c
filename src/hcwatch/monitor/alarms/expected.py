"""What a stream's latest values were expected to be, in its own units, and a change that multiplies that."""

from typing import NamedTuple

import numpy as np

from hcwatch.monitor.detection.history import History
from hcwatch.monitor.in_control.model import Model
from hcwatch.monitor.in_control.robust import filled, mean
from hcwatch.monitor.in_control.scales import Scales

_RATIOS = (0.02, 50)  # bounded, so that a profile survives an outage
_ROWS_TO_COMPARE, _FEWEST_OPEN_ROWS = 32, 3
_RARE = 5  # the rate below which the mean of a count's scale is far from the scale of its mean


class Forecast(NamedTuple):
    """Of the rows that have a value."""

    values: np.ndarray
    expected: np.ndarray
    noise: np.ndarray  # its typical size
    weights: np.ndarray  # a share's wholes, and otherwise 1


def is_steady(model: Model, stream: int) -> bool:
    return not (model.wanders[stream] or model.cycles.profiles[:, stream].any())


def _rates_behind(scaled: np.ndarray, scale: Scales) -> np.ndarray:
    """The rates at which rare counts have these means on their scale."""
    from scipy.stats import nbinom

    rates, counts = scale.anchor[0] * np.geomspace(1e-3, 30, 100), np.arange(5000.0)[:, np.newaxis]
    size = 1 / max(scale.dispersion[0], 1e-6)
    means = (nbinom.pmf(counts, size, size / (size + rates)) * scale(counts)).sum(axis=0)
    rising = slice(int(means.argmax()) + 1)
    return np.interp(scaled, means[rising], rates[rising])


def forecast_of(model: Model, history: History, stream: int, against_peers: bool, places: np.ndarray) -> Forecast:
    view, scale = model.views[against_peers], model.scales.only([stream])
    column, fit = int(np.searchsorted(view.streams, stream)), view.baseline.autoregression
    places = places[np.isfinite(history.deviations[against_peers][places, column])]
    values, spread, wholes = (
        history.values[places][:, [stream]],
        history.spread_of(places, [stream]),
        history.wholes_of(places, [stream]),
    )
    deviations = (history.deviations[against_peers][places][:, [column]] - fit.centre[column]) * spread
    scaled, size = scale(values, wholes) - deviations, fit.scale[column] * view.behaviour.size[column] * spread
    expected, noise = scale.inverse(scaled, wholes), size
    if scale.forms[0] != "linear":
        noise = (scale.inverse(scaled + size, wholes) - scale.inverse(scaled - size, wholes)) / 2
    if scale.forms[0] == "deviance" and scale.anchor[0] < _RARE:
        expected = _rates_behind(scaled, scale)
    elif scale.forms[0] == "share" and is_steady(model, stream):
        expected[:] = scale.anchor
    weights = wholes[:, 0] if scale.forms[0] == "share" else np.ones(len(places))
    return Forecast(values[:, 0], expected[:, 0], noise[:, 0], weights)


def in_proportion(model: Model, streams: np.ndarray) -> np.ndarray:
    """Whether a change by one factor is not the same step at every hour, on each stream's scale."""
    forms = model.scales.forms[streams]
    cyclic = model.cycles.profiles[:, streams].any(axis=0)
    return (forms == "share") | np.where(cyclic, np.isin(forms, ("root", "anscombe")), forms == "deviance")


def would_show(model: Model, history: History, stream: int, n_rows: int) -> bool:
    """Whether a change would stand out in the last rows about as it would in those before. At closed hours, and on
    thin traffic, a stream looks calm whether or not it is."""
    places, form = history.last(_ROWS_TO_COMPARE), model.scales.forms[stream]
    values, deviations = history.values[places, stream], history.deviations[0][places, stream]
    if model.closed is not None and model.closed.profiles[:, stream].any():
        is_open = ~np.isnan(deviations) | np.isnan(values)
        if is_open[-n_rows:].sum() < _FEWEST_OPEN_ROWS:
            return False
    spread = history.spread_of(places, [stream])[:, 0]
    information = spread**-2
    if form == "share":
        information *= filled(history.wholes_of(places, [stream])[:, 0])
    elif form in ("root", "anscombe"):
        scale = model.scales.only([stream])
        expected = scale.inverse(scale(values[:, np.newaxis]) - (deviations * spread)[:, np.newaxis])[:, 0]
        information *= np.abs(expected) / (1 + scale.dispersion * np.abs(expected))
    return not mean(information[-n_rows:]) < mean(information) / 2


def follow_a_ratio(model: Model, history: History, stream: int, places: np.ndarray) -> None:
    """Multiply all that is expected of the stream by the ratio of these rows to their forecast."""
    forecast, scale = forecast_of(model, history, stream, False, places), model.scales.only([stream])
    seen, expected = forecast.weights @ forecast.values, forecast.weights @ forecast.expected
    if not len(forecast.values):
        return
    if scale.forms[0] == "share":
        parts = np.array([seen, expected]) + 0.5
        odds = parts / np.maximum(forecast.weights.sum() + 1 - parts, 0.5)
        new_odds = scale.anchor[0] / (1 - scale.anchor[0]) * np.clip(odds[0] / odds[1], *_RATIOS)
        model.scales.anchor[stream] = np.clip(new_odds / (1 + new_odds), 1e-12, 1 - 1e-12)
        return
    if scale.forms[0] == "deviance":
        model.scales.anchor[stream] *= np.clip((seen + 0.5) / (expected + 0.5), *_RATIOS)
        return
    profiles, level = model.cycles.profiles[:, stream], model.level.value
    of_each_cycle = np.split(profiles, np.cumsum(model.cycles.sizes)[:-1])
    ends = level[stream] + np.sum([[[each.min()], [each.max()]] for each in of_each_cycle], axis=0)
    ends = np.maximum(ends, scale(np.zeros((1, 1))))
    (low,), (high,) = scale(scale.inverse(ends) * np.clip(seen / max(expected, 1e-300), *_RATIOS))
    stretch = (high - low) / max(np.ptp(ends), 1e-300) or 1
    profiles *= stretch
    level[stream] = low + (level[stream] - ends[0, 0]) * stretch
    history.adjusted[places, stream : stream + 1] = level[stream]  # from which its peers relearn
