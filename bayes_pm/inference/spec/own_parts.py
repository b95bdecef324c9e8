"""A user's baseline or effect in saved data, which names it and holds none of its code."""

from collections.abc import Iterable, Mapping
from typing import Any

from bayes_pm.errors import InputError
from bayes_pm.process.baselines.baseline import Baseline
from bayes_pm.process.component import Component


def written(argument: Any) -> Any:
    """Describe a baseline, an effect or a mapping of effects as plain data."""
    if isinstance(argument, Mapping):
        return {key: written(part) for key, part in argument.items()}
    if not isinstance(argument, Component):
        return argument
    kind = "Baseline" if isinstance(argument, Baseline) else "Effect"
    return [kind, argument.name, list(argument.parameters), argument.digest]


def supplied(arguments: Mapping[str, Any], own: Iterable[Component] | Component) -> dict[str, Any]:
    """Put the user's objects back in the place of what `written` made of them."""
    given = list(own) if isinstance(own, Iterable) and not isinstance(own, str) else [own]
    if not all(isinstance(part, Component) for part in given):
        raise InputError("own must list instances of Baseline or Effect, as in own=[MyEffect()].")
    by_name, missing = {part.name: part for part in given}, {}

    def found(argument: Any) -> Any:
        if isinstance(argument, Mapping):
            return {key: found(part) for key, part in argument.items()}
        if isinstance(argument, str):
            return argument
        kind, name, parameters, _ = argument
        if name not in by_name or set(by_name[name].parameters) != set(parameters):
            missing[name] = f"the {kind} {name!r}, with the parameters {', '.join(parameters)}"
        return by_name.get(name)

    result: dict[str, Any] = found(arguments)
    if missing:
        raise InputError(
            f"The model needs {'; and '.join(missing.values())}. A saved fit holds no code, so run "
            "the definition again and pass an instance, as in "
            f"load(path, own=[{', '.join(f'{name}()' for name in by_name | missing)}])."
        )
    return result
