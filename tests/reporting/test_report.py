import base64
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pandas as pd
import preliz as pz
import pytest

import bayes_pm as bpm
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.reporting import sections
from bayes_pm.reporting.analysis import Analysis
from tests.decisions.known import known

ODD_NAMES = ["<script>alert(1)</script>", "=1+1", "$x_1$", "a&b%"]
MODELS = [bpm.Model(cm="minimal", pm="kijima2"), bpm.Model(cm="minimal", pm="malik")]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(text.partition("</style>")[2])

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def log():
    truth = known("minimal", "kijima2", shape=2.5, scale=100, rho_pm=0.7)
    events = bpm.simulate(truth, bpm.policies.Periodic(100), horizon=450, n_units=4, random_seed=1)
    frame = events.to_frame().replace({"unit": dict(zip("1234", ODD_NAMES, strict=True))})
    return bpm.read_log(frame, time_unit="<b>$h$")


@pytest.fixture(scope="module")
def report(log):
    costs = bpm.Costs(20, 5, 60)
    return bpm.report(log, costs, models=MODELS, title="<i>T", random_seed=1, progressbar=False)


def test_the_page_is_the_same_on_any_number_of_cores(report, monkeypatch):
    pages, ranking = set(), report.results["ranking"]
    for threads in ("1", "3"):
        monkeypatch.setenv("BAYES_PM_THREADS", threads)
        again = bpm.report(ranking, bpm.Costs(20, 5, 60), random_seed=1, progressbar=False)
        pages.add((again.to_html(), *again.results))
    assert len(pages) == 1


def test_the_page_opens_with_the_answer_and_has_every_part(report, log):
    text, decision = Page(report.to_html()).text, report.results["decision"]
    parts = [report.results["verdict"].headline, "Before you act", "What to do next"]
    parts += [
        "For the analyst",
        decision.sentences()[0],
        "PM on random dates",
        "Log of 4 units",
        "AICc",
    ]
    parts += ["Prior and posterior", "along one unit", "credible band", "LogNormal", "R-hat"]
    parts += ["logs simulated", "alone would choose", "Seed: 1.", log.fingerprint]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert "could not be done" not in text
    assert decision.problem.belief is report.results["ranking"]


def test_the_first_page_has_no_code_and_prices_a_dated_log_by_the_year(log):
    frame = log.to_frame().copy()
    frame["time"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame["time"], unit="D")
    dated = bpm.read_log(frame)
    options = {"horizon": 450, "fleet_size": 100, "min_probability": 0.999, "min_saving": 0.001}
    result = bpm.report(
        dated, bpm.Costs(20, 5), models=MODELS, random_seed=1, progressbar=False, **options
    )
    first = Page(result.to_html()).text.partition("For the analyst")[0]
    assert not re.search(r"\w[=_(/]\w|\binf\b|\bnan\b|kijima|weibull|rho|posterior", first)
    spent = (20 * dated.n_cm + 5 * dated.n_pm) / dated.exposure * 365.25 * 100
    assert f"{float(f'{spent:.2g}'):,.0f} a year for a fleet of 100 units" in first
    assert result.results["verdict"].action == "cannot tell"
    assert result.describe().endswith(result.results["trial"].in_words())


@pytest.mark.parametrize(
    "options",
    [{"min_saving": 5}, {"min_probability": -1}, {"fleet_size": 0}, {"remaining_life": 0}],
)
def test_a_mistaken_option_is_refused_before_any_fit(log, options):
    with pytest.raises(bpm.InputError, match=next(iter(options))):
        bpm.report(log, bpm.Costs(20, 5), **options)


def test_a_falling_hazard_is_never_said_to_have_wear_removed(log):
    priors = {"shape": 0.7, "scale": 50}
    fit = bpm.Model(priors=priors).fit(log, method="laplace", random_seed=1)
    analysis = Analysis(fit, bpm.Costs(20, 5), None, Objective(), 1)
    text = next(sections.quality(analysis)).lines[0]
    assert "wear" not in text and "taking age off brings more failures" in text


def test_the_page_stands_alone_and_keeps_text_as_text(report):
    page = Page(report.to_html())
    assert all(address.startswith(("data:image/", "#")) for address in page.addresses)
    assert not page.tags & {"script", "link", "iframe", "b", "i"}
    assert all(name in page.text for name in ODD_NAMES)
    pictures = {block.name: block for block in report.sections["Data"] if block.block == "picture"}
    timeline = base64.b64decode(pictures["timeline"].data_uri.partition(",")[2])
    assert b"$x_1$" in timeline
    assert b"<script" not in timeline


def test_a_browser_decodes_every_picture(report, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    page = report.to_html()
    probe = "<script>onload=()=>document.title=[...document.images].map(i=>i.naturalWidth)</script>"
    # The page's own policy forbids scripts, the probe included.
    unguarded = re.sub(r"<meta http-equiv[^>]*>", "", page)
    (tmp_path / "page.html").write_text(unguarded.replace("</body>", probe + "</body>"))
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--disable-quic", "--no-first-run"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    run = subprocess.run(
        [browser, *flags, (tmp_path / "page.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    widths = re.search(r"<title>(.*?)</title>", run.stdout)[1].split(",")
    assert len(widths) == page.count("<img") >= 7
    assert all(int(width) > 300 for width in widths)


def test_everything_is_exported(report, tmp_path):
    names = {path.name for path in report.export(tmp_path / "new" / "folder")}
    assert {"ranking.csv", "ranking.md", "ranking.tex", "cost_curve.pdf", "quality.svg"} <= names
    results = json.loads((tmp_path / "new" / "folder" / "results.json").read_text())
    assert results["decision"]["cost_rate"] == report.results["decision"].cost_rate
    table = pd.read_csv(tmp_path / "new" / "folder" / "ranking.csv")
    assert table["elpd_loo"].tolist() == pytest.approx(
        report.results["ranking"].table["elpd_loo"].tolist()
    )


def test_with_no_long_run_rate_it_states_a_horizon_and_asks(report):
    fit = report.results["ranking"].fits["minimal/malik/weibull"]
    result = bpm.report(fit, bpm.Costs(20, 5), random_seed=1, progressbar=False)
    assert "Give a horizon or a replacement cost" in result.describe()
    assert result.results["decision"].problem.objective.horizon == 450
    with pytest.raises(bpm.InputError, match="Give a horizon"):
        bpm.report(fit, bpm.Costs(20, 5), policy=bpm.policies.Periodic(), progressbar=False)


def test_opinion_alone_is_reported_as_such_and_a_runaway_gets_a_safeguard():
    belief = known("geometric", "perfect", shape=1.1, scale=1, theta_cm=pz.Uniform(1.5, 3))
    result = bpm.report(belief, bpm.Costs(1, 5, 9), random_seed=1, progressbar=False)
    assert "No data went into this" in result.describe()
    assert "safeguard" in result.describe()
    assert result.results["decision"].runaway_share == 0
