"""The same model, with some of its scalars' priors written out or replaced."""

from collections.abc import Mapping
from dataclasses import replace

from bayes_pm.inference.priors.prior import Prior
from bayes_pm.inference.priors.variation import Varying
from bayes_pm.inference.spec.model_spec import ModelSpec
from bayes_pm.inference.spec.structure import Structure


def with_scalars[M: ModelSpec](model: M, scalars: Mapping[str, Prior]) -> M:
    """Return the model with other priors for scalars, which may be a mean or a spread."""
    priors, rest = model.priors, dict(scalars)
    for name, belief in model.priors.items():
        if isinstance(belief, Varying) and belief.distribution is None:
            mean, spread = rest.pop(name, belief.mean), rest.pop(f"{name}_spread", belief.spread)
            priors[name] = replace(belief, mean=mean, spread=spread)
    return model.replace(priors=priors | rest)


def with_explicit_priors(structure: Structure) -> ModelSpec:
    """Return the model with its default priors written out, so that no other log rescales them."""
    return with_scalars(structure.model, {n: p.prior for n, p in structure.parameters.items()})
