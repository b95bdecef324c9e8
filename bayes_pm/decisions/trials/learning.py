"""Learn from simulated trials which choice to make, and score that on trials not learnt from.

The best choice after a trial is the one with the least expected cost given its records. That
expectation is a regression of each draw's costs on the summaries of the trials run under it.
Scoring on other draws keeps both the luck of a trial and the noise of a cost from passing for gain.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from bayes_pm.arrays import Floats, Integers

_FOLDS = 5
_PENALTIES = 10.0 ** np.arange(-0.5, 5, 0.5)
_DIRECTIONS = 3
_KNOTS = np.array([0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98])
_CELLS = np.array([0.01, 0.03, *np.linspace(0.06, 0.94, 17), 0.97, 0.99])


def savings(features: Floats, excess: Floats, seed: int) -> Floats:
    """Return, for each draw, the mean cost saved by choosing after a trial run under it.

    ``features`` is by draw, repeat and summary. ``excess`` is by draw and choice: the cost above
    that of the choice which would be made with no trial.
    """
    draws, repeats, _ = features.shape
    x = features.reshape(draws * repeats, -1)
    x = x[:, np.ptp(x, axis=0) > 1e-9]
    if not (x.shape[1] and excess.any()):
        return np.zeros(draws)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    costs = np.repeat(excess, repeats, axis=0)
    folds = np.repeat(np.random.default_rng(seed).permutation(draws) % _FOLDS, repeats)
    members = [np.flatnonzero(folds == k) for k in range(_FOLDS)]
    # Tamed, so that a few very dear draws cannot set the directions.
    tamed = np.arcsinh(costs / np.median(np.abs(excess[excess != 0])))
    ridge = _Ridge([x[rows] for rows in members], [tamed[rows] for rows in members])

    saved = np.empty((3, len(x)))
    for k, unseen in enumerate(members):
        seen = np.concatenate([rows for other, rows in enumerate(members) if other != k])
        known, new = ridge.scores(k)
        for rule, (basis, at) in enumerate(_bases(known, new)):
            saved[rule, unseen] = -costs[unseen, _choices(basis, costs[seen], at)]
    return saved[saved.mean(axis=1).argmax()].reshape(draws, repeats).mean(axis=1)


class _Ridge:
    """Ridge regressions that leave out one fold or two, from each fold's sums of products."""

    def __init__(self, x: list[Floats], y: list[Floats]) -> None:
        self.x = [np.column_stack([np.ones(len(part)), part]) for part in x]
        self.grams = np.array([part.T @ part for part in self.x])
        self.crosses = np.array([part.T @ own for part, own in zip(self.x, y, strict=True)])
        self.penalty = _PENALTIES[self._errors().argmin()]
        self.inner = {pair: self._slopes(*pair) for pair in combinations(range(_FOLDS), 2)}

    def _centred(self, *without: int) -> tuple[Floats, Floats]:
        gram = np.delete(self.grams, without, axis=0).sum(axis=0)
        cross = np.delete(self.crosses, without, axis=0).sum(axis=0)
        means = gram[1:, :1] / gram[0, 0]
        return gram[1:, 1:] - means * gram[0, 1:], cross[1:] - means * cross[0]

    def _errors(self) -> Floats:
        """The squared error on folds left out, up to a constant, for each penalty."""
        (gram, cross), errors = self._centred(), np.zeros(len(_PENALTIES))
        for k in range(_FOLDS):
            seen_gram, seen_cross = self._centred(k)
            values, vectors = np.linalg.eigh(seen_gram)
            slopes = vectors @ (vectors.T @ seen_cross / (values + _PENALTIES[:, None])[..., None])
            missed = (gram - seen_gram) @ slopes - 2 * (cross - seen_cross)
            errors += (slopes * missed).sum(axis=(1, 2))
        return errors

    def _slopes(self, *without: int) -> Floats:
        gram, cross = self._centred(*without)
        return np.linalg.solve(gram + self.penalty * np.eye(len(gram)), cross)

    def scores(self, fold: int) -> tuple[Floats, Floats]:
        """Place trials along the directions that costs vary in: the other folds', then this one's.

        No trial is placed by a regression that saw it, or the next step would trust it too much.
        """
        slopes = self._slopes(fold)
        spread = slopes.T @ self._centred(fold)[0] @ slopes
        directions = np.linalg.eigh(spread)[1][:, ::-1][:, :_DIRECTIONS]
        known = [
            part[:, 1:] @ (self.inner[min(k, fold), max(k, fold)] @ directions)
            for k, part in enumerate(self.x)
            if k != fold
        ]
        return np.concatenate(known), self.x[fold][:, 1:] @ (slopes @ directions)


def _bases(known: Floats, new: Floats) -> list[tuple[Floats, Floats]]:
    """Three shapes for expected cost against the scores: a plane, a bent plane, and steps.

    The plane suits a trial that teaches little. Steps withstand costs with heavy tails.
    """
    scores = np.concatenate([known, new])
    scores = (scores - known.mean(axis=0)) / np.maximum(known.std(axis=0), 1e-300)
    first, ordered = scores[:, :1], np.sort(scores[: len(known), 0])
    knots, edges = (ordered[(levels * len(known)).astype(int)] for levels in (_KNOTS, _CELLS))
    plane = np.column_stack([np.ones(len(scores)), scores])
    bent = np.column_stack([plane, np.maximum(first - knots, 0), first * scores[:, 1:]])
    steps = np.eye(len(edges) + 1)[np.searchsorted(edges, first[:, 0])]
    return [(basis[: len(known)], basis[len(known) :]) for basis in (plane, bent, steps)]


def _choices(basis: Floats, costs: Floats, at: Floats) -> Integers:
    """Fit each choice's cost by least squares, and return the cheapest at other points."""
    gram = basis.T @ basis + 1e-6 * np.eye(basis.shape[1])
    # Where nothing is known every fit is nil, and the choice made with no trial must win.
    doubt = np.abs(costs).max(axis=0) * 1e-12
    return (at @ np.linalg.solve(gram, basis.T @ costs) + doubt).argmin(axis=1)
