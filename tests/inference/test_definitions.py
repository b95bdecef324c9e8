import numpy as np
import preliz as pz
import pytest

import bayes_pm as bpm
from bayes_pm.bundled import bundled_folder
from bayes_pm.process.catalogue import EFFECTS

elicit = bpm.elicit

EVERY_FORM = """
cm = "kijima1"
pm = { "révision" = "hybrid", oil = "kijima2", wash = "gfrr" }
frailty = true
initial_age = { family = "Gamma", alpha = 2, beta = 0.5 }

[priors]
shape = 2
scale = { by_group = "site", mean = { between = [0.4, 0.9], confidence = 0.9 }, spread = 0.2 }
rho_cm = { quantiles = [[0.1, 0.2], [0.9, 0.6]] }
"rho_pm_révision" = { per_action = { mean = { three_point = [1, 2, 3], out_of = 4 } } }
"theta_pm_révision" = { per_action = { between = [1, 1.5] } }
theta_pm_wash = { per_action = true }
rho_pm_oil.pool = [{ between = [0.1, 0.2], weight = 3 }, { family = "Beta", alpha = 4, beta = 2 }]
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "model.toml").write_bytes(text.encode(encoding))
    return bpm.Model.from_toml(tmp_path / "model.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_every_form_reads_as_its_python_twin(tmp_path, encoding):
    mean_scale = bpm.between(0.4, 0.9, confidence=0.9, bounds=(0, np.inf))
    twin = bpm.Model(
        cm="kijima1",
        pm={"révision": "hybrid", "oil": "kijima2", "wash": "gfrr"},
        frailty=True,
        initial_age=pz.Gamma(2, 0.5),
        priors={
            "shape": 2,
            "scale": bpm.by_group("site", mean=mean_scale, spread=0.2),
            "rho_cm": elicit.quantiles({0.1: 0.2, 0.9: 0.6}),
            "rho_pm_révision": bpm.per_action(mean=elicit.three_point(1, 2, 3, out_of=4)),
            "theta_pm_révision": bpm.per_action(pz.Uniform(1, 1.5)),
            "theta_pm_wash": bpm.per_action(),
            "rho_pm_oil": elicit.pool([pz.Uniform(0.1, 0.2), pz.Beta(4, 2)], weights=[3, 1]),
        },
    )
    assert read(tmp_path, EVERY_FORM.replace("\n", "\r\n"), encoding) == twin


def test_lives_keep_the_hazard_rising_where_the_effect_needs_it(tmp_path):
    model = read(
        tmp_path,
        'cm = "minimal"\npm = "canfield"\n[priors]\neta_pm = { between = [1, 3] }\n'
        "b10_life = { between = [0.8, 2], confidence = 0.9 }\n"
        "median_life = { between = [4, 6], confidence = 0.9 }",
    )
    assert model.priors["shape"].support[0] == 1
    assert set(model.priors) == {"shape", "scale", "eta_pm"}


@pytest.mark.filterwarnings("error")
def test_bundled_definitions_cover_every_effect_and_load_by_name():
    names = [path.stem for path in bundled_folder("models").glob("*.toml")]
    models = {name: bpm.Model.from_toml(name) for name in names}
    assert (models["jack1"].cm, models["jack1"].pm) == ("kijima1", "malik")
    assert models["random_theta"].priors["theta_pm"] == bpm.per_action(pz.Uniform(1, 1.5))
    assert {effect for m in models.values() for effect in (m.cm, m.pm)} == set(EFFECTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "defines nothing"),
        ("cm = “minimal”", "retype it"),
        ('efect = "minimal"', "no key 'efect'"),
        ('frailty = "false"', "without quotes"),
        ('covariates = "a, b"', "list of names"),
        ("priors = 3", "table of keys"),
        ('priors.rho_pm = "0.5"', "rho_pm: '0.5' is not a prior"),
        ("priors.rho_p = 0.5", "no parameter 'rho_p'"),
        ("priors.rho_pm = { between = [0,5, 0,9] }", "list such as"),
        ("priors.rho_pm = { between = [50, 90] }", "range 0 to 1"),
        ("priors.rho_pm = { between = [0.5, 0.9], confidense = 0.9 }", "no key 'confidense'"),
        ("priors.rho_pm = { quantiles = { 0.1 = 0.2, 0.9 = 0.6 } }", "as pairs"),
        ("priors.rho_pm = { pool = [{ between = [0.1, 0.2] }, {}] }", "opinion 2"),
        ('priors.rho_pm = { family = "Beta", alpha = 4 }', "Beta"),
        ("priors.scale = { between = [1, 3], out_of = 4 }", "suits a rho"),
        ("[priors]\nscale = 3\nshape = 2\nmean_life = { between = [1, 2] }", "already settle"),
    ],
)
def test_mistakes_are_refused_with_their_place(tmp_path, text, message):
    with pytest.raises(bpm.InputError, match=message) as refusal:
        read(tmp_path, text)
    assert "model.toml" in str(refusal.value)


def test_an_unknown_name_or_path_is_refused(tmp_path):
    with pytest.raises(bpm.InputError, match=r"Choose from: .*jack1"):
        bpm.Model.from_toml("jack3")
    with pytest.raises(bpm.InputError, match="Cannot open"):
        bpm.Model.from_toml(tmp_path / "absent.toml")
