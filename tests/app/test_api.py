"""The Python interface: shorthands, results that travel, plots, and a search of one's own."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, command, group_means, panel_frame, panel_keys
from matplotlib.figure import Figure
from scipy import stats

import abmfit


def normal(rng, level, scale=1.0, length=400):
    return level + scale * rng.standard_normal(length)


SERIES = normal(np.random.default_rng(0), 2.0)
QUIETLY = {"executor": "threads", "workers": 1, "progress": False}
STUDY = {
    "model": normal,
    "parameters": {"level": (0, 4), "scale": (0.5, 2)},
    "summary": ["mean", "raw_moment(2)"],
    "runs": 8,
    **QUIETLY,
}
PANEL = {"model": group_means, "parameters": {"level": (0, 4)}, "runs": 4, **QUIETLY}
BRIEF = {"method": "grid", "evaluations": 30}


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    keys = STUDY | {"data": SERIES, "search": {"evaluations": 100, "polish": True}}
    return [
        abmfit.fit(**keys, bootstrap=it, out=tmp_path_factory.mktemp("fit")) for it in (None, 40)
    ]


def test_every_kind_of_fit_has_the_same_columns_and_any_level(fits):
    plain, resampled = fits
    assert list(plain.ci().columns) == list(resampled.ci().columns)
    for result in fits:
        np.testing.assert_allclose(result.ci()[["low", "high"]], list(result.intervals.values()))
        assert (result.ci(0.5).high < result.ci().high).all()
    refits = np.sort(resampled.table("estimates", "bootstrap").level)
    assert list(resampled.ci(level=0.9).loc["level", ["low", "high"]]) == [refits[2], refits[-3]]
    row = plain.ci(level=0.9).loc["level"]
    assert (row.high - row.low) / row.standard_error == pytest.approx(
        2 * stats.norm.ppf(0.95), 0.05
    )
    with pytest.raises(abmfit.InputError, match="between 0 and 1"):
        plain.ci(95)


def test_the_covariance_is_that_of_a_normal_sample(fits):
    resampled = fits[1]
    expected = np.diag([1, 0.5]) * (1 + 1 / 8) / len(SERIES)
    for result in fits:
        assert list(result.cov().columns) == list(result.cov().index) == ["level", "scale"]
        np.testing.assert_allclose(np.diag(result.cov()) ** 0.5, result.ci().standard_error)
        np.testing.assert_allclose(result.cov(), expected, atol=0.5 * expected[0, 0])
    refits = resampled.table("estimates", "bootstrap")[["level", "scale"]]
    np.testing.assert_allclose(resampled.cov(), np.cov(refits.T))


def test_a_released_folder_gives_its_covariance():
    result = abmfit.load(ROOT / "tests/release/format_1/fit_of_a_frame")
    assert result.cov().shape == (1, 1)


def test_shorthands_option_classes_and_column_roles_are_the_same_study():
    frame = panel_frame()
    spelt = abmfit.fit(**PANEL, data=panel_keys(frame), search=BRIEF, bootstrap={"resamples": 5})
    roles = {"data": frame, "value": "y", "block": "g", "time": "t", "unit": "i"}
    short = abmfit.fit(**PANEL, **roles, search=abmfit.SearchOptions(**BRIEF), bootstrap=5)
    assert short.folder == spelt.folder
    refits = short.table("estimates", "bootstrap").level
    assert short.standard_errors == {"level": pytest.approx(refits.std())}
    named = abmfit.fit(**PANEL, **roles, search="shrinking_grid", bootstrap=False)
    assert named.manifest["study"]["search"]["method"] == "shrinking_grid"
    assert not hasattr(named, "bootstrap")


def test_results_pickle_and_stand_for_their_folders(fits, monkeypatch):
    data = abmfit.simulate(**STUDY, simulate={"at": {"level": 1}}, out="simulated")
    fitted = abmfit.fit(**STUDY, data=data, search=BRIEF, bootstrap=4, out="fit")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    copy = pickle.loads(pickle.dumps(fitted))
    assert isinstance(copy, abmfit.FitResult) and copy.to_dict() == fitted.to_dict()
    pd.testing.assert_frame_equal(copy.ci(), fitted.ci())
    assert abmfit.whatif(**STUDY, whatif={"at": copy}).draws == 4
    skip = ["coverage", "sizes", "own_seed", "comparison", "landscape"]
    options = abmfit.ValidateOptions(truth=copy, fits=4, skip=skip)
    assert abmfit.validate(**STUDY, search=BRIEF, validate=options).truth == fitted.estimates


def test_plots_have_a_default_and_go_on_the_users_axes(fits):
    result = fits[0]
    assert result.plot().axes[0].get_yticklabels()[0].get_text() == "mean"
    left, right = Figure().subplots(1, 2)
    assert result.plot(ax=left) is left.figure and left.has_data()
    result.plot("loss", ax=right)
    assert [axes.get_xlabel() for axes in left.figure.axes[2:]] == ["level", "scale"]
    both = Figure().subplots(2)
    result.plot("loss", ax=both)
    assert [axes.get_xlabel() for axes in both] == ["level", "scale"]


OWN_SEARCH = """
class Scatter:
    def __init__(self, task):
        self.task, self.centre, self.reach, self.least = task, 0.5, 1.0, float("inf")

    def ask(self):
        self.asked = self.centre + self.reach * (self.task.rng.random((10, self.task.dimensions)) - 0.5)
        return self.asked

    def tell(self, losses):
        if losses.min() < self.least:
            self.centre, self.least = self.asked[losses.argmin()], losses.min()
        self.reach *= 0.7
"""


def test_a_search_of_ones_own_is_run_and_fingerprinted(ray):
    Path("mine.py").write_text(OWN_SEARCH)
    exec(OWN_SEARCH, own := {})
    keys = STUDY | {"data": SERIES, "summary": ["mean", "std"], "bootstrap": 2}
    search = {"method": own["Scatter"], "evaluations": 150}
    result = abmfit.fit(**keys | {"executor": "ray"}, search=search)
    assert result.estimates["level"] == pytest.approx(SERIES.mean(), abs=0.1)
    from_a_file = abmfit.fit(**keys, search=search | {"method": "mine.py:Scatter"})
    assert from_a_file.intervals == result.intervals
    Path("mine.py").write_text(OWN_SEARCH.replace("0.7", "0.6"))
    edited = abmfit.fit(**keys, search=search | {"method": "mine.py:Scatter"})
    assert edited.folder != from_a_file.folder


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("return self.asked", "return [0.5]", r"shape \(n, 2\)"),
        ("self, task)", "self)", "from a Task"),
    ],
)
def test_a_broken_search_is_refused_plainly(old, new, message):
    exec(OWN_SEARCH.replace(old, new), own := {})
    with pytest.raises(abmfit.InputError, match=message):
        abmfit.fit(**STUDY, data=SERIES, search=own["Scatter"])


def test_errors_speak_of_arguments_in_python_and_of_flags_on_the_command_line():
    Path("taken").mkdir()
    Path("taken/notes.txt").touch()
    with pytest.raises(abmfit.InputError, match="with out="):
        abmfit.sweep(model="ar1", out="taken")
    with pytest.raises(abmfit.InputError, match="pass data="):
        abmfit.fit(**STUDY)
    Path("study.toml").write_text('model = { use = "ar1" }')
    assert "with --out" in command("sweep", "study.toml", "--out", "taken").stderr


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"validation": {}}, "Did you mean 'validate'"),
        ({"zzz": 1}, "Choose from: (?!.*validation).* validate,"),
        ({"resamples": 3}, r"a key of bootstrap=\{"),
        ({"validate": {"fitz": 3}}, "validate.fitz: .* Did you mean 'fits'"),
    ],
)
def test_only_keys_that_exist_are_offered(keys, message):
    with pytest.raises(abmfit.InputError, match=message):
        abmfit.sweep(model="ar1", **keys)
