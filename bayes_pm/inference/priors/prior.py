"""A prior as an immutable value that can be evaluated, saved as JSON and handed to PyMC."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.inference.priors.tails import TAIL_MASS, Tail
from bayes_pm.parallel import compiler_lock
from bayes_pm.process.compiled.quantiles import SCORES


class _Beta(type(stats.beta)):  # type: ignore[misc]
    """SciPy's beta, with the quantile function that does not warn in the far tail."""

    def _ppf(self, q: Floats, a: Floats, b: Floats) -> Floats:
        return special.betaincinv(a, b, q)


_beta = _Beta(a=0.0, b=1.0, name="beta")

# PreliZ's names and parameters, in SciPy's terms. PreliZ compiles every method on first use,
# which would take longer than a fit, so it evaluates only the families missing here.
_SCIPY: dict[str, tuple[tuple[str, ...], Any, Any]] = {
    "Normal": (("mu", "sigma"), stats.norm, lambda mu, sigma: (mu, sigma)),
    "LogNormal": (("mu", "sigma"), stats.lognorm, lambda mu, sigma: (sigma, 0, np.exp(mu))),
    "HalfNormal": (("sigma",), stats.halfnorm, lambda sigma: (0, sigma)),
    "Exponential": (("lam",), stats.expon, lambda lam: (0, 1 / lam)),
    "Gamma": (("alpha", "beta"), stats.gamma, lambda alpha, beta: (alpha, 0, 1 / beta)),
    "Beta": (("alpha", "beta"), _beta, lambda alpha, beta: (alpha, beta)),
    "Uniform": (("lower", "upper"), stats.uniform, lambda low, high: (low, high - low)),
    "BetaScaled": (
        ("alpha", "beta", "lower", "upper"),
        _beta,
        lambda alpha, beta, low, high: (alpha, beta, low, high - low),
    ),
    "Triangular": (
        ("lower", "c", "upper"),
        stats.triang,
        lambda low, mode, high: ((mode - low) / (high - low), low, high - low),
    ),
}


@dataclass(frozen=True, repr=False)
class Prior:
    """A continuous distribution, a mixture or truncation of others, or a fixed number.

    It has SciPy's ``cdf``, ``sf``, ``ppf``, ``isf`` and ``logpdf``, and the family and parameter
    names of PreliZ.
    """

    family: str
    arguments: tuple[tuple[str, float], ...] = ()
    parts: tuple[Prior, ...] = ()
    weights: tuple[float, ...] = ()

    @classmethod
    def of(cls, family: str, **arguments: float) -> Prior:
        return cls(family, tuple((name, float(value)) for name, value in arguments.items()))

    @classmethod
    def mixture(cls, parts: Sequence[Prior], weights: Sequence[float]) -> Prior:
        if any(part.is_fixed for part in parts):
            raise InputError("A mixture cannot hold a fixed number. Give it a narrow interval.")
        total = float(np.sum(weights))
        if len(parts) != len(weights) or not 0 < total < np.inf or min(weights) < 0:
            raise InputError("A mixture needs one weight for each part, none of them negative.")
        total = 1.0 if np.isclose(total, 1, rtol=0, atol=1e-12) else total
        return cls("Mixture", (), tuple(parts), tuple(float(w) / total for w in weights))

    def truncated(self, lower: float, upper: float) -> Prior:
        return Prior("Truncated", (("lower", float(lower)), ("upper", float(upper))), (self,))

    @property
    def is_fixed(self) -> bool:
        return self.family == "Fixed"

    @property
    def numbers(self) -> tuple[float, ...]:
        return tuple(value for _, value in self.arguments)

    @cached_property
    def support(self) -> tuple[float, float]:
        if self.is_fixed:
            return self.numbers[0], self.numbers[0]
        if self.family == "Truncated":
            low, high = self.parts[0].support
            return max(low, self.numbers[0]), min(high, self.numbers[1])
        if self.family == "Mixture":
            lows, highs = zip(*(part.support for part in self.parts), strict=True)
            return min(lows), max(highs)
        low, high = self._call("support") if self.family in _SCIPY else self.to_preliz().support
        return float(low), float(high)

    def _call(self, method: str, *x: ArrayLike) -> Any:
        if self.family in _SCIPY:
            _, distribution, convert = _SCIPY[self.family]
            return getattr(distribution, method)(*x, *convert(*self.numbers))
        distribution = self.to_preliz()
        with compiler_lock():
            return getattr(distribution, method)(*(np.asarray(v, dtype=float) for v in x))

    def _mass(self) -> float:
        """The probability that a truncation keeps, from whichever tail is more precise."""
        (low, high), base = self.support, self.parts[0]
        return float(max(base.cdf(high) - base.cdf(low), base.sf(low) - base.sf(high)))

    def _tail(self, method: str, x: ArrayLike) -> Floats:
        if self.is_fixed:
            return 1.0 * ((np.asarray(x) >= self.numbers[0]) == (method == "cdf"))
        if self.family == "Mixture":
            return np.tensordot(self.weights, [part._tail(method, x) for part in self.parts], 1)
        if self.family == "Truncated":
            base, edge = self.parts[0], self.support[method == "sf"]
            return np.clip((base._tail(method, x) - base._tail(method, edge)) / self._mass(), 0, 1)
        mass = self._call(method, x)
        if self.family not in _SCIPY and (far := mass < TAIL_MASS).any():
            return np.where(far, _far_tail(self, method).mass(np.asarray(x, dtype=float)), mass)
        return mass

    def _quantile(self, method: str, q: ArrayLike) -> Floats:
        q, tail = np.asarray(q, dtype=float), "cdf" if method == "ppf" else "sf"
        if self.is_fixed:
            return np.full(q.shape, self.numbers[0])
        if self.family == "Truncated":
            base, edge = self.parts[0], self.support[tail == "sf"]
            inside = base._quantile(method, base._tail(tail, edge) + q * self._mass())
            return np.clip(inside, *self.support)
        if self.family != "Mixture":
            if self.family in _SCIPY or not (far := (q > 0) & (q < TAIL_MASS)).any():
                return self._call(method, q)
            near = self._call(method, np.where(far, TAIL_MASS, q))
            return np.where(far, _far_tail(self, tail).quantile(q), near)
        each = [part._quantile(method, q) for part in self.parts]
        low, high = np.min(each, axis=0), np.max(each, axis=0)
        for _ in range(60):
            middle = (low + high) / 2
            too_low = (self._tail(tail, middle) < q) == (tail == "cdf")
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return (low + high) / 2

    def cdf(self, x: ArrayLike) -> Floats:
        return self._tail("cdf", x)

    def sf(self, x: ArrayLike) -> Floats:
        return self._tail("sf", x)

    def ppf(self, q: ArrayLike) -> Floats:
        return self._quantile("ppf", q)

    def isf(self, q: ArrayLike) -> Floats:
        return self._quantile("isf", q)

    def logpdf(self, x: ArrayLike) -> Floats:
        x = np.asarray(x, dtype=float)
        if self.family == "Mixture":
            each = np.stack([part.logpdf(x) for part in self.parts], axis=-1)
            return special.logsumexp(each, axis=-1, b=self.weights)
        if self.is_fixed or self.family == "Truncated":
            inside = 0.0 if self.is_fixed else self.parts[0].logpdf(x) - np.log(self._mass())
            return np.where((x >= self.support[0]) & (x <= self.support[1]), inside, -np.inf)
        return self._call("logpdf", x)

    @property
    def table(self) -> Floats:
        """The quantiles at `bayes_pm.process.compiled.quantiles.SCORES`."""
        return _quantile_table(self)

    def to_preliz(self) -> Any:
        """Return the PreliZ distribution, or the number if the prior is fixed."""
        if self.is_fixed:
            return self.numbers[0]
        import preliz

        parts = [part.to_preliz() for part in self.parts]
        with compiler_lock():
            if self.family == "Mixture":
                return preliz.Mixture(parts, list(self.weights))
            return getattr(preliz, self.family)(*parts, **dict(self.arguments))

    def to_dict(self) -> dict[str, Any]:
        """Return plain data for JSON or TOML. An open side of a truncation is left out."""
        data: dict[str, Any] = {name: x for name, x in self.arguments if np.isfinite(x)}
        if self.parts:
            data["parts"] = [part.to_dict() for part in self.parts]
        return (
            {"family": self.family} | data | ({"weights": [*self.weights]} if self.weights else {})
        )

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Prior:
        """Rebuild what `to_dict` gave, or any PreliZ family from its name and arguments."""
        arguments = dict(data)
        family = arguments.pop("family", None)
        parts = [cls.from_dict(part) for part in arguments.pop("parts", [])]
        if family == "Mixture":
            return cls.mixture(parts, arguments.get("weights", [1] * len(parts)))
        if family == "Truncated" and len(parts) == 1:
            return parts[0].truncated(
                arguments.get("lower", -np.inf), arguments.get("upper", np.inf)
            )
        usual = ("value",) if family == "Fixed" else _SCIPY.get(family, (None,))[0]
        try:
            if usual and set(arguments) == set(usual):
                return _checked(cls.of(family, **{name: arguments[name] for name in usual}))
            import preliz

            if family not in {d.__name__ for d in preliz.distributions.all_continuous}:
                raise InputError(
                    f"{family!r} is not a continuous family of PreliZ, such as 'Beta'."
                )
            return as_prior(getattr(preliz, family)(**arguments))
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"{family} does not take {arguments}: {error}") from error

    def __repr__(self) -> str:
        if self.is_fixed:
            return f"{self.numbers[0]:.6g}"
        if self.family == "Mixture":
            return " + ".join(f"{w:.2g}·{p}" for w, p in zip(self.weights, self.parts, strict=True))
        if self.family == "Truncated":
            return f"{self.parts[0]} truncated to [{self.support[0]:.4g}, {self.support[1]:.4g}]"
        return f"{self.family}({', '.join(f'{name}={x:.4g}' for name, x in self.arguments)})"


@lru_cache(maxsize=64)
def _far_tail(prior: Prior, tail: str) -> Tail:
    median, start = prior._call("isf" if tail == "sf" else "ppf", [0.5, TAIL_MASS])
    return Tail.integrate(prior.logpdf, median, start, prior.support[tail == "sf"])


@lru_cache(maxsize=512)
def _quantile_table(prior: Prior) -> Floats:
    middle = len(SCORES) // 2
    with np.errstate(all="ignore"):
        lower = prior.ppf(special.ndtr(SCORES[: middle + 1]))[::-1]
        upper = prior.isf(special.ndtr(-SCORES[middle + 1 :]))
    # Far tails that a family cannot compute stay flat at the last value it could.
    lower = np.minimum.accumulate(np.where(np.abs(lower) < 1e150, lower, np.inf))
    upper = np.maximum.accumulate(np.r_[lower[0], np.where(np.abs(upper) < 1e150, upper, -np.inf)])
    table = np.r_[lower[::-1], upper[1:]]
    table.flags.writeable = False
    return table


def _checked(prior: Prior) -> Prior:
    try:
        with np.errstate(all="ignore"):
            low, high = prior.ppf([0.25, 0.75])
    except ZeroDivisionError:
        low = high = np.nan
    if not (np.isfinite(low) and np.isfinite(high) and (low < high or prior.is_fixed)):
        raise InputError(f"{prior} is not a valid prior. Check its numbers.")
    return prior


def as_prior(belief: Any) -> Prior:
    """Return a number or a continuous PreliZ distribution as a `Prior`."""
    if isinstance(belief, Prior):
        return belief
    if isinstance(belief, Real) and not isinstance(belief, bool):
        return _checked(Prior.of("Fixed", value=float(belief)))
    family = type(belief).__name__
    if getattr(belief, "kind", None) != "continuous" or family in ("Censored", "Hurdle"):
        raise InputError(
            f"{belief!r} cannot be a prior. Give a number, or a continuous PreliZ distribution "
            "such as preliz.Beta(4, 2)."
        )
    if not belief.is_frozen:
        raise InputError(f"The {family} prior has no parameters yet. Give them, as in Beta(4, 2).")
    if family == "Mixture":
        return Prior.mixture([as_prior(part) for part in belief.dist], list(belief.weights))
    if family == "Truncated":
        return _checked(as_prior(belief.dist).truncated(belief.lower, belief.upper))
    try:
        if family == "TruncatedNormal":
            normal = Prior.of("Normal", mu=belief.mu, sigma=belief.sigma)
            return _checked(normal.truncated(belief.lower, belief.upper))
        if family in _SCIPY:
            return _checked(Prior.of(family, **{n: getattr(belief, n) for n in _SCIPY[family][0]}))
        return _checked(Prior.of(family, **belief.params_dict))
    except TypeError:
        raise InputError(f"The {family} prior must have single numbers, not arrays.") from None
