import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import preliz as pz
import pytest

import bayes_pm as bpm
from bayes_pm.parallel import run_tasks
from bayes_pm.threads import thread_count

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")

QUIET = {"random_seed": 1, "progressbar": False}
RENEWAL = bpm.Model(cm="perfect", pm="perfect")
MINIMAL = bpm.Model(cm="minimal", pm="minimal")
# No unit can fail twice under it.
IMPOSSIBLE = bpm.Model(cm="cp", pm="cp", priors={"rho_cm": 1})


def renewals(units=15, each=4, hour=1.0):
    times = hour * np.random.default_rng(1).weibull(3, (units, each)).cumsum(axis=1)
    names = np.repeat(range(units), each)
    return bpm.EventLog.from_arrays(names, times.ravel(), ["CM"] * times.size)


@pytest.fixture(scope="module")
def on_stubs(stubs):
    return bpm.compare(stubs, **QUIET)


def test_the_stubs_crown_no_model(on_stubs):
    table = on_stubs.table
    assert len(table) == 28
    assert table["elpd_loo"].is_monotonic_decreasing
    assert table["aicc"].idxmin() == "perfect/perfect/loglinear"
    assert table["tied"].all()
    assert table["weight"].max() < 0.5
    assert set(table["by"]) == {"interval"}
    assert "cannot tell the leaders apart" in on_stubs.verdict
    assert on_stubs.best.model.label == table.index[0]


def test_all_standard_models_sample_well_on_the_stubs(on_stubs):
    assert on_stubs.table["r_hat"].max() < 1.01
    assert on_stubs.table["divergences"].max() < 40
    assert on_stubs.table["unreliable"].sum() == 0


def test_the_average_has_the_tables_weights(on_stubs):
    weights = {fit.model.label: weight for weight, fit in on_stubs.components}
    assert sum(weights.values()) == pytest.approx(1)
    assert weights == on_stubs.table.query("weight > 0")["weight"].to_dict()


def test_differences_are_paired_by_point(on_stubs):
    first, last = (on_stubs.scores[on_stubs.table.index[k]].pointwise["elpd_loo"] for k in (0, -1))
    row = on_stubs.table.iloc[-1]
    assert row["elpd_diff"] == pytest.approx((last - first).sum())
    assert row["se_diff"] == pytest.approx((last - first).sem() * 11)


def test_a_second_parametrisation_earns_no_weight(stubs, on_stubs):
    assert on_stubs.table.query("same_as != ''")["same_as"].to_dict() == {
        "gfrr/gfrr/weibull": "geometric/geometric/weibull",
        "cp/cp/weibull": "gra_cp/gra_cp/weibull",
    }
    names = ["minimal/minimal/weibull", "gra_cp/gra_cp/weibull", "cp/cp/weibull"]
    fits = [on_stubs.fits[name] for name in names]
    two, four = (bpm.compare(stubs, f, **QUIET).table for f in (fits[:2], [*fits, fits[0]]))
    assert four.query("weight > 0")["weight"].to_dict() == pytest.approx(two["weight"].to_dict())
    assert four.loc[f"{names[0]} #2", "same_as"] == names[0]


def test_a_fixed_factor_makes_the_parametrisations_differ(stubs):
    models = [bpm.Model(cm=e, pm=e, priors={"theta_pm": 1.5}) for e in ("geometric", "gfrr")]
    assert set(bpm.compare(stubs, models, **QUIET).table["same_as"]) == {""}


def test_models_that_differ_only_in_untested_pm_share_one_weight():
    log, values = renewals(), {"shape": 2, "scale": 1, "rho_cm": 0.4, "rho_pm": 0.5}
    pairs = [("kijima1", "ara1_global"), ("kijima2", "ara_inf_global")]
    models = [bpm.Model(cm=effect, pm=effect) for pair in pairs for effect in pair]
    ranking = bpm.compare(log, models, chains=2, **QUIET)
    for one, other in (models[:2], models[2:]):
        assert other.log_likelihood(log, **values) == pytest.approx(
            one.log_likelihood(log, **values)
        )
        assert ranking.table.loc[other.label, "same_as"] == one.label
        assert ranking.table.loc[other.label, "weight"] == ranking.table.loc[one.label, "weight"]
    assert "The log has no PM" in ranking.verdict


@pytest.fixture(scope="module")
def clear():
    with pytest.warns(bpm.BayesPMWarning, match="Could not fit <b>: The log is impossible"):
        models = {"<b>": IMPOSSIBLE, "$x_1$": MINIMAL, "new": RENEWAL}
        return bpm.compare(renewals(), models, **QUIET)


def test_a_clear_leader_is_called_clear_and_a_failed_model_keeps_its_row(clear):
    table = clear.table
    assert table.index.tolist() == ["new", "$x_1$", "<b>"]
    assert table["tied"].tolist() == [True, False, False]
    assert clear.verdict.startswith("new predicts clearly better")
    assert "impossible" in table.loc["<b>", "failure"]
    assert (table.loc["<b>", "weight"], table.loc["<b>", "cm"]) == (0, "cp")
    assert "<b>" not in clear.fits
    assert "<b>" not in clear._repr_html_()


def test_the_time_unit_changes_no_difference_and_no_weight(clear):
    models = {"<b>": IMPOSSIBLE, "$x_1$": MINIMAL, "new": RENEWAL}
    seconds = bpm.compare(renewals(hour=3600), models, **QUIET)
    columns = ["elpd_diff", "se_diff", "weight"]
    pd.testing.assert_frame_equal(seconds.table[columns], clear.table[columns], atol=1e-4)


def test_poor_sampling_is_flagged(stubs):
    with pytest.warns(bpm.BayesPMWarning, match="Sampling was poor for kijima2/kijima2/weibull"):
        ranking = bpm.compare(stubs, [bpm.Model()], draws=20, tune=10, max_refits=0, **QUIET)
    assert not ranking.table["sampler_ok"].any()
    assert "nothing was compared" in ranking.verdict


def test_a_log_without_failures_is_ranked_without_aicc():
    log = bpm.EventLog.from_arrays(["A", "B"], [10, 12], ["END", "END"])
    ranking = bpm.compare(log, [RENEWAL, RENEWAL.replace(baseline="loglinear")], **QUIET)
    assert ranking.table["aicc_note"].str.contains("no failure").all()
    assert any("prior decides" in warning for warning in ranking.warnings)


def test_the_plots_show_every_model(on_stubs, clear):
    labels = [text.get_text() for text in on_stubs.plot().get_yticklabels()]
    assert labels == on_stubs.table.index.tolist()
    assert len(clear.plot().get_yticklabels()) == 3
    widths = [bar.get_width() for bar in on_stubs.plot(kind="weights").patches]
    assert widths == pytest.approx(on_stubs.average.weights.tolist())
    plt.close("all")


def cores_of_a_worker(_):
    os.environ.pop("BAYES_PM_THREADS", None)
    return thread_count()


def test_the_workers_of_a_pool_share_the_cores():
    everything = len(os.sched_getaffinity(0))
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        outcomes = run_tasks(cores_of_a_worker, range(3), executor=pool, progressbar=False)
        assert [outcome.value for outcome in outcomes] == [max(everything // 2, 1)] * 3


def process_pool():
    return ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))


def dask_client():
    distributed = pytest.importorskip("distributed")
    return distributed.Client(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )


@pytest.mark.parametrize("make_executor", [process_pool, dask_client])
def test_workers_give_the_serial_results(stubs, make_executor):
    models, logs = [RENEWAL, MINIMAL, IMPOSSIBLE], {"stubs": stubs, "renewals": renewals()}
    with make_executor() as executor:
        ranking = bpm.compare(stubs, models, executor=executor, chains=2, **QUIET)
        batch = bpm.fit_each(RENEWAL, logs, executor=executor, chains=2, **QUIET)
    pd.testing.assert_frame_equal(
        ranking.table, bpm.compare(stubs, models, chains=2, **QUIET).table, check_exact=True
    )
    serial = bpm.fit_each(RENEWAL, logs, chains=2, **QUIET)
    pd.testing.assert_frame_equal(batch.summary(), serial.summary(), check_exact=True)
    assert ranking.best.log is stubs


def test_without_pm_the_standard_set_has_24_models_that_all_leave_pm_open():
    models = bpm.standard_models(renewals())
    assert len({(model.baseline, model.cm) for model in models}) == len(models) == 24
    assert not {model.pm for model in models} & {"perfect", "minimal"}


def test_common_priors_go_where_they_belong(stubs):
    priors = {"rho_pm": pz.Beta(4, 2), "shape": pz.LogNormal(0.7, 0.5)}
    models = bpm.standard_models(stubs, priors=priors, frailty=True)
    by_name = {(model.baseline, model.pm): model for model in models}
    assert len(models) == 28
    assert all(model.frailty for model in models)
    assert set(by_name["weibull", "kijima1"].priors) == {"rho_pm", "shape"}
    assert by_name["loglinear", "gfrr"].priors == {}
    assert by_name["weibull", "ari1_global"].priors["shape"].support[0] == 1


def test_models_that_cannot_take_an_option_are_named(stubs):
    with pytest.warns(bpm.BayesPMWarning, match="Left out .*ari1_global/ari1_global/weibull"):
        assert len(bpm.standard_models(stubs, priors={"shape": 0.8})) == 26


def test_each_type_of_pm_can_have_its_own_parameters():
    log = bpm.EventLog.from_arrays(["A"] * 2, [1, 2], ["PM"] * 2, pm_type=["oil", "overhaul"])
    assert bpm.standard_models(log, by_pm_type=True)[8].pm == dict.fromkeys(log.pm_types, "kijima1")


def test_a_name_stands_for_its_definition(stubs):
    ranking = bpm.compare(stubs, {"named": "kijima1"}, **QUIET)
    assert ranking.fits["named"].model == bpm.Model.from_toml("kijima1")


def test_mistakes_are_refused(stubs, clear):
    frame = stubs.to_frame()
    days, weeks = (
        bpm.EventLog.from_arrays(frame["unit"], frame["time"], frame["event"], time_unit=unit)
        for unit in ("days", "weeks")
    )
    for log, models, options, message in [
        (stubs, [clear.best], {}, "different log"),
        (renewals(hour=3600), [clear.best], {}, "different time unit"),
        (days, [RENEWAL.fit(weeks, chains=2, **QUIET)], {}, "different time unit"),
        (stubs, [RENEWAL.prior(stubs)], {}, "prior draws"),
        (stubs, [7], {}, "Expected a Model or Fit, not int"),
        (stubs, ["kijima9"], {}, "no bundled"),
        (stubs, RENEWAL, {}, "Give a list"),
        (stubs, [IMPOSSIBLE], {}, "No model could be fitted"),
        (stubs, None, {"by": "unit"}, "two or more"),
        (stubs, None, {"frailty": True}, "no option frailty"),
        ([RENEWAL], None, {}, "takes a log first"),
    ]:
        with pytest.raises(bpm.InputError, match=message):
            bpm.compare(log, models, **QUIET, **options)
    with pytest.raises(bpm.InputError, match=r"prior for rho_p\. Valid names: .*rho_pm"):
        bpm.standard_models(stubs, priors={"rho_p": 0.5})
