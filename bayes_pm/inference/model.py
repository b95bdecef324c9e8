"""The model: a baseline, the effects of CM and PM, and priors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_pm.display import Displayable
from bayes_pm.errors import InputError, warn
from bayes_pm.events.log import EventLog
from bayes_pm.inference import parameters as rules
from bayes_pm.inference.priors import Prior, as_prior
from bayes_pm.inference.structure import Structure
from bayes_pm.inference.variation import Varying
from bayes_pm.parallel import Seed
from bayes_pm.process.catalogue import Process

if TYPE_CHECKING:
    import pymc

    from bayes_pm.inference.fit import Fit
    from bayes_pm.inference.mle import MaximumLikelihood


@dataclass(frozen=True, init=False, repr=False)
class Model(Displayable):
    """How a unit wears, what CM and PM do to it, and what is believed before seeing data.

    A model is an immutable value; `fit` returns a new object.

    Parameters
    ----------
    baseline : {"weibull", "loglinear"}
        The hazard of a new unit.
    cm : str
        The effect of a repair, such as ``"minimal"``, ``"kijima1"`` or ``"kijima2"``.
    pm : str or mapping of str to str
        The effect of PM, or one for each type of PM in the log.
    priors : mapping, optional
        By parameter name: a PreliZ distribution, a number that fixes it, `per_action` or
        `by_group`. The rest get weakly informative defaults, scaled from the log.
    covariates : sequence of str, optional
        Columns of ``log.covariates`` that multiply the intensity by ``exp(coef·x)``.
    frailty : bool
        Give each unit an unobserved lognormal multiplier of the intensity, with mean 1.
    initial_age : float, PreliZ distribution or "stationary", optional
        The virtual age at time 0 of units whose age the log does not give. By default they are
        new. ``"stationary"`` is the long-run age under Weibull ``kijima2`` repairs.
    pm_order : sequence of str, optional
        Types of PM from weakest to strongest. Each one's rho then closes a share
        ``rho_pm_<type>_gain`` of the distance from the one before it to 1.

    Examples
    --------
    >>> model = Model(cm="kijima2", pm="kijima2", priors={"rho_pm": pz.Beta(4, 2)})
    >>> fit = model.fit(example_log("stubs"), random_seed=1)
    """

    process: Process
    _priors: tuple[tuple[str, Prior | Varying], ...]
    covariates: tuple[str, ...]
    frailty: bool
    initial_age: Prior | str | None
    pm_order: tuple[str, ...]

    def __init__(
        self,
        baseline: str = "weibull",
        cm: str = "kijima2",
        pm: str | Mapping[str, str] = "kijima2",
        priors: Mapping[str, Any] | None = None,
        *,
        covariates: Sequence[str] = (),
        frailty: bool = False,
        initial_age: Any = None,
        pm_order: Sequence[str] = (),
    ) -> None:
        if not isinstance(priors, Mapping | None):
            raise InputError(
                "priors must map names to priors, as in {'rho_pm': preliz.Beta(4, 2)}."
            )
        beliefs = {
            str(n): b if isinstance(b, Varying) else as_prior(b) for n, b in (priors or {}).items()
        }
        if initial_age is not None and not isinstance(initial_age, str):
            initial_age = rules.within("initial_age", "age", as_prior(initial_age), (0.0, np.inf))
        vars(self).update(
            process=Process.named(baseline, cm, pm, frozenset(beliefs)),
            _priors=tuple(sorted(beliefs.items())),
            covariates=(covariates,) if isinstance(covariates, str) else tuple(covariates),
            frailty=bool(frailty),
            initial_age=initial_age,
            pm_order=tuple(pm_order),
        )
        rules.check_model(self)

    @property
    def baseline(self) -> str:
        return self.process.baseline

    @property
    def cm(self) -> str:
        return self.process.effects[0].name

    @property
    def pm(self) -> str | dict[str, str]:
        names = [effect.name for effect in self.process.effects[1:]]
        return (
            dict(zip(self.process.pm_types, names, strict=True))
            if self.process.pm_types
            else names[0]
        )

    @property
    def priors(self) -> dict[str, Prior | Varying]:
        """The priors that were given, without the defaults."""
        return dict(self._priors)

    @property
    def label(self) -> str:
        """A short name: ``cm/pm/baseline``, and what else the model has."""
        pm = self.pm if isinstance(self.pm, str) else "+".join(self.pm.values())
        extras = [*self.covariates, *["frailty"] * self.frailty]
        extras += [
            f"{n} by {b.group or 'action'}" for n, b in self._priors if isinstance(b, Varying)
        ]
        extras += ["initial age"] * (self.initial_age is not None)
        return f"{self.cm}/{pm}/{self.baseline}" + (f" ({', '.join(extras)})" if extras else "")

    @property
    def ordered_qualities(self) -> tuple[str, ...]:
        """The names of the rhos in ``pm_order``."""
        process = self.process
        return tuple(f"rho_{process.suffixes[process.pm_position(kind)]}" for kind in self.pm_order)

    def _arguments(self) -> dict[str, Any]:
        names = (
            "baseline",
            "cm",
            "pm",
            "priors",
            "covariates",
            "frailty",
            "initial_age",
            "pm_order",
        )
        return {name: getattr(self, name) for name in names}

    def replace(self, **changes: Any) -> Model:
        """Return a copy with some arguments of the constructor changed."""
        return Model(**self._arguments() | changes)

    def with_priors(self, **priors: Any) -> Model:
        """Return a copy with these priors in place of its own; the others stay."""
        return self.replace(priors=self.priors | priors)

    def to_dict(self) -> dict[str, Any]:
        """Return the model as plain data, for JSON."""
        data = self._arguments() | {"priors": {name: b.to_dict() for name, b in self._priors}}
        if isinstance(self.initial_age, Prior):
            data["initial_age"] = self.initial_age.to_dict()
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Model:
        """Rebuild a model from `to_dict`."""
        arguments = dict(data)
        arguments["priors"] = {
            name: (Varying if "group" in belief else Prior).from_dict(belief)
            for name, belief in data.get("priors", {}).items()
        }
        if isinstance(data.get("initial_age"), Mapping):
            arguments["initial_age"] = Prior.from_dict(data["initial_age"])
        return cls(**arguments)

    @classmethod
    def from_toml(cls, source: str | PathLike[str]) -> Model:
        """Read a model from a TOML file, or by the name of a bundled definition."""
        from bayes_pm.inference.definitions import read_model

        return read_model(source)

    def log_likelihood(self, log: EventLog, **values: Any) -> float:
        """Return the log-likelihood at given values, in the log's time unit.

        Parameters
        ----------
        log : EventLog
        **values : float
            Every parameter that the model does not fix. rho may exceed 1; values that would make
            an age or the intensity negative give −inf.
        """
        structure = Structure(self, log)
        return float(structure.walk.totals(structure.pools(structure.complete(values))[None])[0])

    def to_pymc(self, log: EventLog) -> pymc.Model:
        """Return an ordinary PyMC model, in the log's time unit.

        Its observed variable ``time_to_event`` is a `VirtualAge` over the dimension ``interval``.
        """
        from bayes_pm.inference.graphs import readable_model

        return readable_model(Structure(self, log))

    def mle(
        self,
        log: EventLog,
        *,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        random_seed: Seed = 0,
    ) -> MaximumLikelihood:
        """Maximise the likelihood by a global search. Priors are ignored, fixed values are not.

        Parameters
        ----------
        log : EventLog
        bounds : mapping, optional
            Lower and upper bound by parameter. By default rho lies in [0, 1].
        random_seed : int
            Seed of the search's starting points.
        """
        from bayes_pm.inference.mle import maximise

        return maximise(self, log, bounds=bounds, random_seed=random_seed)

    def fit(
        self,
        log: EventLog,
        *,
        draws: int = 1000,
        chains: int = 4,
        tune: int = 400,
        target_accept: float | None = None,
        method: str = "auto",
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> Fit:
        """Sample the posterior, and warn if the result needs care.

        Parameters
        ----------
        log : EventLog
        draws, chains, tune : int
            Kept draws per chain, chains, and warm-up steps per chain.
        target_accept : float, optional
            By default 0.8, raised to 0.95 and then 0.99 after divergences or a poor R-hat.
        method : {"auto", "nuts", "laplace"}
            ``"laplace"`` gives one chain of ``draws`` from a normal approximation corrected by
            importance sampling, and hands over to NUTS if that is poor. ``"auto"`` tries it
            from 20,000 intervals on.
        random_seed : int, optional
        progressbar : bool
        """
        from bayes_pm.inference.fitting import fit_model

        options = {"draws": draws, "chains": chains, "tune": tune, "target_accept": target_accept}
        return _warned(
            fit_model(
                self,
                log,
                random_seed=random_seed,
                method=method,
                progressbar=progressbar,
                **options,
            )
        )

    def prior(
        self,
        log: EventLog | None = None,
        *,
        draws: int = 1024,
        chains: int = 4,
        random_seed: Seed = None,
    ) -> Fit:
        """Draw from the prior. The result is accepted wherever a fit is.

        Parameters
        ----------
        log : EventLog, optional
            Scales the default priors and supplies the units. Its failures are not scored.
        draws, chains : int
            Their product is the number of draws, which are quasi-random for accuracy.
        random_seed : int, optional
        """
        from bayes_pm.inference.prior_draws import draw_prior

        return _warned(draw_prior(self, log, draws=draws, chains=chains, random_seed=random_seed))

    def prior_lines(self, parameters: Mapping[str, rules.Parameter] | None = None) -> list[str]:
        """List every prior: as numbers if the parameters of a fit are given, else in terms of τ."""
        lines = [f"  {name} ~ {b}" for name, b in self._priors if isinstance(b, Varying)]
        for name, p in (parameters or rules.own_parameters(self, 1.0)).items():
            text = str(p.prior)
            if parameters is None and p.is_default and p.kind in rules.SCALED_DEFAULTS:
                text = rules.SCALED_DEFAULTS[p.kind] + ", above 0" * (p.prior.family == "Truncated")
            lines.append(
                f"  {name} {'=' if p.prior.is_fixed else '~'} {text}" + " (default)" * p.is_default
            )
        if parameters is None and self.covariates:
            lines += [f"  {name} ~ {b}" for name, b in self._priors if name.startswith("coef_")]
            lines.append(
                "  other coef_* ~ Normal(mu=0, sigma=1) per sd of a number, or per level (default)"
            )
        return lines + ([] if self.initial_age is None else [f"  initial_age ~ {self.initial_age}"])

    def describe(self) -> str:
        lines = [
            f"Model: {self.baseline} baseline, CM {self.cm}, PM {self.pm}",
            *self.prior_lines(),
        ]
        if any("τ" in line for line in lines):
            lines.append("τ is the log's exposure per failure.")
        return "\n".join(lines)


def _warned(fit: Fit) -> Fit:
    for message in fit.warnings:
        warn(message)
    return fit
