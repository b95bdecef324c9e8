"""Every opinion here is invented."""

import io

import pandas as pd
import pytest

import bayes_pm as bpm
from bayes_pm.inference.priors.prior import as_prior

elicit = bpm.elicit

PANEL = """Expert,Parameter,Min,Most likely,Max,Confidence,Out of,Weight,Notes
Fitter,rho_pm,1,,3,,4,3,one to three years of four
Vendor,rho_pm,0.8,0.9,0.95,,,1,
Vendor,shape,1.5,,3.5,90%,,,
fitter,Rho CM,,0.25,,,,,
"""
HEADER = "expert,parameter,low,high"


def read(text, **options):
    return elicit.read_panel(io.StringIO(text), **options)


def test_rows_become_the_same_priors_as_calls():
    panel = read(PANEL)
    assert dict(panel) == {
        "Fitter": {"rho_pm": as_prior(bpm.between(0.25, 0.75)), "rho_cm": as_prior(0.25)},
        "Vendor": {
            "rho_pm": as_prior(elicit.three_point(0.8, 0.9, 0.95)),
            "shape": as_prior(bpm.between(1.5, 3.5, confidence=0.9)),
        },
    }
    pooled = bpm.Model(priors=panel.pooled()).priors
    assert pooled["rho_pm"].cdf([0.5, 0.78]) == pytest.approx([0.375, 0.75])
    assert pooled["shape"] == panel["Vendor"]["shape"]
    assert panel.plot().get_xlabel() == "rho_pm"


def test_a_european_export_and_a_workbook_read_alike(tmp_path):
    (tmp_path / "panel.csv").write_text(
        "Panel of March\n\n" + PANEL.replace(",", ";").replace(".", ","), encoding="utf-16"
    )
    pd.read_csv(io.StringIO(PANEL)).to_excel(tmp_path / "panel.xlsx", index=False)
    for name in ("panel.csv", "panel.xlsx"):
        assert dict(elicit.read_panel(tmp_path / name)) == dict(read(PANEL))


def test_years_are_converted_to_the_unit_of_the_log():
    text = f"{HEADER},unit,per action\n007,eta_pm,1,3,years,yes\n7,theta_pm,1,1.5,,no"
    panel = read(text, time_unit="days")
    assert panel["007"]["eta_pm"] == bpm.per_action(bpm.between(365.25, 1095.75))
    assert panel["7"]["theta_pm"] == as_prior(bpm.between(1, 1.5))
    with pytest.raises(bpm.InputError, match="time_unit"):
        read(text)


def test_lives_become_baseline_priors():
    panel = read(f"{HEADER},likely,confidence\nA,median life,4,6,,90\nA,shape,,,2,")
    twin = elicit.life(median=bpm.between(4, 6, confidence=0.9), shape=2)
    assert panel["A"] == {name: as_prior(prior) for name, prior in twin.items()}


def test_a_misspelt_column_is_not_dropped_in_silence():
    with pytest.warns(bpm.BayesPMWarning, match="confidense"):
        read(f"{HEADER},confidense\nA,rho_pm,0.1,0.2,0.9")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2", "needs the columns"),
        (f"{HEADER}\n", "no statements"),
        (f"{HEADER}\nA,rho_pm,0.1,high", "Line 2.*not a number"),
        (f"{HEADER}\nA,rho_pm,0.1,", "Line 2.*not a statement"),
        (f"{HEADER}\nA,rho_pm,0.1,0.2\n,shape,1,2", "Line 3.*empty"),
        (f"{HEADER}\nA,rho_pm,0.1,0.2\nA,rho_pm,0.1,0.3", "Line 3.*already"),
        (f"{HEADER}\nA,shape,1,2\nA,rho_pm,0,1,0,2", "more cells"),
        (f"{HEADER},unit\nA,rho_pm,0.5,1,years", "a share, not a time"),
        (f"{HEADER},weight\nA,rho_pm,0.1,0.2,2\nB,rho_pm,0.1,0.2,", "weights of 'B'"),
    ],
)
def test_mistakes_are_refused(text, message):
    with pytest.raises(bpm.InputError, match=message):
        read(text)
