"""What `abmfit check` says of a model's faster forms."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from abmfit.cli import app
from abmfit.kernels.model import Failure, Summarised
from abmfit.report.sections import as_text
from abmfit.runner import faster, forms
from abmfit.runner.catalogue import read_study
from abmfit.runner.check import check, sections
from abmfit.runner.faster import Form, recommend
from abmfit.runner.forms import COMPILED, DOUBLE, SINGLE, NoSample, Sample

NOISE = "def model(rng, a):\n    return a + rng.normal()\n"


def study(code, model='use = "model.py:model"'):
    Path("model.py").write_text(f"import abmfit, numba, numpy as np\n{code}")
    Path("s.toml").write_text(f"parameters.a = {{ low = 0, high = 1 }}\n[model]\n{model}")
    return "s.toml"


def checked(*arguments):
    return check(read_study(study(*arguments), {}), try_faster=True)


def verdicts(answer):
    return {it.decorator: it.verdict for it in answer.faster.forms}


def printed(answer):
    return " ".join(as_text(sections(answer), []).split())


def test_both_forms_of_a_plain_function_are_tried_unless_that_is_declined():
    def answer(*flags):
        words = ["check", study(NOISE, 'use = "model.py:model"\ntimeout = 30'), "--json", *flags]
        return json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)

    tried = answer()["faster"]["forms"]
    assert [(it["decorator"], it["verdict"]) for it in tried] == [
        (COMPILED, "same"),
        (SINGLE, "agrees"),
    ]
    assert all(it["gain"] > 0 < it["seconds_a_run"] for it in tried)
    assert answer("--no-faster")["faster"] is None


def test_a_form_that_single_precision_spoils_is_not_recommended():
    answer = checked(
        "@abmfit.compiled\ndef model(rng, a):\n    return (a + 1e9 + rng.random()) - 1e9"
    )
    assert list(verdicts(answer)) == [SINGLE, DOUBLE] and verdicts(answer)[SINGLE] == "disagrees"
    assert answer.faster.recommended != SINGLE


def test_a_model_that_writes_files_is_shown_its_line_and_never_run_again():
    code = "def model(rng, a):\n    open('log', 'a').write('.')\n    return a + rng.normal()\n"
    code += "import os\nif os.path.exists('log'): os.rename('log', 'before')"
    answer = checked(code)
    assert set(verdicts(answer).values()) == {"refused"} and answer.faster.recommended is None
    assert "In model.py, line 3: open('log', 'a')" in printed(answer)
    assert Path("before").exists() and not Path("log").exists()


IF_COMPILED = """
import ctypes, resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
libc = ctypes.CDLL(None)
end = libc.{}
end.argtypes, end.restype = [], None
def model(rng, a):
    if 2 ** (64 + int(a)) == 0:  # it overflows only in machine code
        end()
    return a + rng.normal()
"""


@pytest.mark.parametrize(("ending", "said"), [("abort", "crashed"), ("pause", "was stopped")])
def test_a_form_that_crashes_or_hangs_costs_nothing_else(ending, said, monkeypatch):
    monkeypatch.setattr(forms, "RUN_LIMIT", 2.0 if ending == "pause" else 60.0)
    answer = checked(IF_COMPILED.format(ending))
    assert verdicts(answer)[COMPILED] == "fails" and said in answer.faster.forms[0].detail
    assert answer.forecasts and answer.faster.recommended is None


@pytest.mark.parametrize(
    "model",
    ['use = "model.py:lanes"', 'use = "model.py:partial"', 'command = ["echo", "{a}"]'],
)
def test_other_kinds_of_model_are_left_alone(model):
    more = "import functools\nlanes, partial = abmfit.in_lanes(model), functools.partial(model)"
    assert checked(NOISE + more, model).faster is None


def test_a_built_in_model_is_left_alone():
    Path("s.toml").write_text('model.use = "ar1"\nparameters.rho = { low = 0, high = 0.9 }')
    assert check(read_study("s.toml", {}), try_faster=True).faster is None


def sample(seed, runs, seconds, shift=0.0, failed=0):
    values = shift + np.random.default_rng(seed).normal(size=(runs, 1))
    values[:failed] = np.nan
    return Sample([Summarised(values, dict.fromkeys(range(failed), Failure("NaN")))], [seconds])


@pytest.fixture
def given(monkeypatch):
    """A check in which each form gives a stated sample, and no other form may be asked for."""

    def answer(samples, first=None):
        monkeypatch.setattr(forms.Sampler, "sample", lambda _, form, points: samples[form])
        first = first or sample(1, 1, 1e-3)
        monkeypatch.setattr("abmfit.runner.check._timed", lambda *_: (*first.seconds, *first.runs))
        return checked(NOISE)

    return answer


@pytest.mark.parametrize(
    ("single", "verdict"),
    [
        (sample(2, 512, 1e-7, shift=1), "disagrees"),
        (sample(2, 512, 1e-7, failed=50), "fails"),
        (NoSample("It crashed its process."), "fails"),
    ],
)
def test_double_precision_is_tried_where_single_will_not_do(given, single, verdict):
    sound = {None: sample(1, 512, 1e-3), COMPILED: sample(1, 512, 1e-5)}
    answer = given(sound | {SINGLE: single, DOUBLE: sample(3, 512, 1e-6)})
    assert verdicts(answer) == {COMPILED: "same", SINGLE: verdict, DOUBLE: "agrees"}
    assert f"Add {DOUBLE}: runs are then about 1000 times as fast." in printed(answer)


def test_a_slow_original_is_not_run_again_and_its_exact_twin_stands_in(given):
    samples = {COMPILED: sample(1, 512, 0.1), SINGLE: sample(2, 512, 0.01, shift=1)}
    answer = given(samples | {DOUBLE: NoSample("no", True)}, sample(1, 1, 10 * faster.SECONDS))
    assert (answer.faster.recommended, verdicts(answer)[SINGLE]) == (COMPILED, "disagrees")
    assert "compared with only 1 run of the original" in printed(answer)


def test_too_few_runs_earn_no_recommendation(given):
    samples = {COMPILED: sample(2, 512, 0.1), SINGLE: sample(3, 512, 0.01)}
    answer = given(samples, sample(1, 1, 10 * faster.SECONDS))
    assert set(verdicts(answer).values()) == {"unsure"} and answer.faster.recommended is None
    assert "too few runs to tell" in printed(answer)


def test_a_form_must_be_clearly_faster_than_the_original_and_the_simpler_form():
    def best(*gains):
        return recommend(
            [Form(k, "agrees", "", 1.0, it) for k, it in zip("ab", gains, strict=True)]
        )

    assert [best(0.5, 1.1), best(10, 11), best(10, 30), best(0.5, 2)] == [None, "a", "b", "b"]
