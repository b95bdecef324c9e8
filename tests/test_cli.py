import inspect
import re
import shlex
import subprocess
import sys

import pytest

import bayes_pm as bpm
from bayes_pm import cli

COSTS = ["--cost-cm", "20", "--cost-pm", "4"]
QUICK = ["--model", "jack2", "--model", "minimal_cm_perfect_pm", "--seed", "1", "--quiet"]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bayes-pm", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_every_option_of_the_reader_is_a_flag():
    assert list(cli._READING) == list(inspect.signature(bpm.read_log).parameters)[1:]


def test_help_imports_nothing_heavy():
    code = "import sys, bayes_pm.cli; print(*{'numpy', 'pandas', 'pymc'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_check_prints_the_account_and_an_error_names_the_flag(run, tmp_path):
    (tmp_path / "log.csv").write_text("date,event\n03/04/2021,CM\n05/04/2021,CM\n05/04/2021,CM\n")
    status, _, error = run("check", "log.csv")
    assert status == 2
    assert "--dayfirst" in error
    assert "Traceback" not in error
    status, output, _ = run("check", "log.csv", "--no-dayfirst", "--end", "2021-06-01")
    assert status == 0
    assert "1 CM and 0 PM in 89 days" in output
    assert "Merged 1 record" in output


ORDERS = (
    "asset,days,type,Job status\n"
    "A,3,CM,done\nA,5,CM,on order\nA,8,PM,done\nA,11,CM,done\nA,14,PM,done\nA,19,CM,done\n"
)


def test_check_opens_with_a_doubt_whose_remedy_is_in_flags(run, tmp_path):
    (tmp_path / "log.csv").write_text(ORDERS)
    doubt, headline, *_ = run("check", "log.csv")[1].splitlines()
    assert doubt.startswith("Warning: Orders with 'Job status' 'on order'")
    assert "4 CM" in headline
    for flags, failures in zip(re.findall(r"--\S+ '.*?'", doubt), (3, 4), strict=True):
        output = run("check", "log.csv", *shlex.split(flags))[1]
        assert output.startswith(f"Log of 1 unit: {failures} CM")
    status, _, error = run("check", "log.csv", "--where", "done")
    assert (status, error) == (
        2,
        "Error: --where takes a name and a value joined by '=', not 'done'.\n",
    )


def test_a_report_opens_with_the_doubts(run, tmp_path):
    (tmp_path / "log.csv").write_text(ORDERS)
    with pytest.warns(bpm.BayesPMWarning, match="on order"):
        output = run("report", "log.csv", *COSTS, "--horizon", 20, *QUICK[2:])[1]
    page = (tmp_path / "report.html").read_text()
    assert output.startswith("Doubt: Orders with")
    assert page.index("on order") < page.index('class="answer"')


def test_several_columns_name_the_unit_and_a_second_table_has_its_own(run, tmp_path):
    (tmp_path / "log.csv").write_text("Yard,No,days\nN,1,5\nS,1,7\n")
    (tmp_path / "pm.csv").write_text("Y,Nr,Logged,Done\nN,1,1,2\nS,1,2,9\n")
    flags = "--unit Yard --unit No --pm-table pm.csv --pm-columns unit=Y --pm-columns unit=Nr"
    output = run("check", "log.csv", *flags.split(), "--pm-columns", "time=Done")[1]
    assert output.startswith("Log of 2 units: 2 CM and 2 PM in 14 days")


def test_the_fire_trucks_come_by_flags_alone(run, real_log_path):
    orders, vehicles = (real_log_path(f"city_{name}.csv") for name in ("work_orders", "vehicles"))
    flags = "--where class=fire --event job --ignore other --cm wear --cm 'road call' --cm warranty"
    output = run("check", orders, "--units", vehicles, *shlex.split(flags), "--cm", "rework")[1]
    assert output.startswith("Log of 75 units: 5,123 CM and 528 PM in 181,214 days")


def test_numbers_in_flags_are_read_as_numbers(run, tmp_path):
    (tmp_path / "log.csv").write_text("time,event\n30,CM\n50,PM\n")
    assert (
        "in 70 hours"
        in run("check", "log.csv", "--start", 10, "--end", 80, "--time-unit", "hours")[1]
    )
    assert run("check", "log.csv", "--age", 5)[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv", *COSTS], "missing.csv"),
        (["bad.csv", *COSTS], "ine 3"),
        (["example:stubs", *COSTS, "-o", "bad.csv"], ".html"),
        (["example:stubs", *COSTS, "-o", "nowhere/report.html"], "existing folder"),
        (["example:stubs", "--cost-cm", "-1", "--cost-pm", "1"], "zero or more"),
        (["example:stubs", *COSTS, "--horizon", "0"], "horizon"),
        (["example:stubs", *COSTS, "--model", "kijima9"], "kijima2"),
        (["example:stubs", "--cost-cm", "1"], "--cost-pm"),
    ],
)
def test_a_mistake_ends_with_its_remedy_and_writes_nothing(run, tmp_path, arguments, message):
    (tmp_path / "bad.csv").write_text("unit,time,event\nA,5,CM\nA,-3,CM\n")
    status, _, error = run("report", *arguments)
    assert status == 2
    assert message in error
    assert [path.name for path in tmp_path.iterdir()] == ["bad.csv"]


@pytest.mark.parametrize(
    ("name", "flags", "says"),
    [
        ("stubs.csv", "", "7 CM and 4 PM"),
        ("offroad_engines.csv", "--horizon 40000", "208 CM and 52 PM"),
        ("valve_seats.csv", "--cost-replace 60", "rests on the prior for PM quality alone"),
        ("pump_work_orders.xlsx", "--cost-replace 60", "25 CM and 9 PM"),
        (
            "excavator_work_orders.csv",
            "--event PMType --cm PM01 --pm PM02 --other ignore --horizon 100",
            "line 3454",
        ),
    ],
)
def test_a_published_log_goes_through_with_flags_alone(
    run, real_log_path, tmp_path, name, flags, says
):
    status, output, _ = run("report", real_log_path(name), *COSTS, *flags.split(), *QUICK)
    page = (tmp_path / "report.html").read_text()
    assert status == 0
    assert output.startswith(("Change to", "Keep", "Cannot tell"))
    assert says in page
    assert "could not be done" not in page


def test_a_study_runs_from_a_file_into_a_report(run, tmp_path):
    (tmp_path / "study.toml").write_text(
        """
        title = "Invented <opinions>"
        model = "expert_opinion"
        policy = "Periodic"
        costs = { cm = 20, pm = 10 }
        experts."=Fitter".rho_pm = { between = [1, 3], out_of = 4 }
        experts.Vendor.rho_pm = { between = [0.8, 0.95] }
        [tornado]
        """
    )
    assert run("sensitivity", "study.toml", "--quiet", "--export", "out")[0] == 0
    page = (tmp_path / "sensitivity.html").read_text()
    assert all(part in page for part in ("Invented &lt;opinions&gt;", "=Fitter", "Tornado"))
    assert "'=Fitter" in (tmp_path / "out" / "study.csv").read_text()


def test_after_compile_a_report_has_no_kernel_left_to_compile(run, tmp_path):
    assert run("compile")[0] == 0
    code = "from bayes_pm.process.kernels import likelihood, paths, tape, term_scoring\n"
    code += "kernels = paths.run_paths, tape.replay_all, likelihood.end_states\n"
    code += "kernels += (term_scoring.TermScorer.compiled,)\n"
    code += "print(*(sum(k.compiled.stats.cache_hits.values()) for k in kernels))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["1"] * 4
