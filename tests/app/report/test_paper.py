import io
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from markdown_it import MarkdownIt
from typer.testing import CliRunner

import abmfit
from abmfit.cli import app
from abmfit.report.citations import works
from abmfit.report.paper import Entry, Estimate, Remark, Table
from abmfit.report.typesetting import LATEX

MINUS = "\N{MINUS SIGN}"
HOSTILE = [
    r"$\frac{$ \input{x} 5% a_b #1 ~^&",
    "[a](b) *c* <b>|",
    "=1+1",
    "größe \N{GREEK SMALL LETTER BETA}",
]
SERIES = np.random.default_rng(0).normal(-2, 30, 200)
QUIETLY = {"executor": "threads", "progress": False}
needs_latex = pytest.mark.skipif(
    not all(map(shutil.which, ("pdflatex", "pdftotext"))), reason="LaTeX is not installed"
)


def normal(rng, mu, sigma_e=30.0, length=200):
    return rng.normal(mu, sigma_e, length)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    study = {"model": normal, "data": SERIES, "runs": 10, **QUIETLY}
    both, one = {"mu": (-20, 20), "sigma_e": (1, 60)}, {"mu": (-20, 20)}
    moments = ["mean", "std", "skewness"]
    return {
        "Free": abmfit.fit(parameters=both, summary=moments, out=folder / "a", **study),
        "Fixed": abmfit.fit(
            parameters=one,
            summary="mean",
            settings={"sigma_e": 30},
            bootstrap=40,
            out=folder / "b",
            **study,
        ),
        "Bayes": abmfit.posterior(
            parameters=both,
            summary=moments,
            posterior={"simulations": 1000},
            out=folder / "c",
            **study,
        ),
    }


def table_of(*fits, names=(), **keys):
    entries = {
        f"({at})": Entry(it, {"Observations, N": "1,200"}, ["Note."]) for at, it in enumerate(fits)
    }
    return Table(
        entries, 0.95, dict(names), **{"digits": None, "caption": None, "label": None} | keys
    )


def compiled(*files, bibliography=""):
    """Each word of the PDF, with its left and right edge. The document loads booktabs alone."""
    body = "\n\n".join(rf"\input{{{file}}}" for file in files)
    Path("paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}{bibliography}\end{{document}}"
    )
    command = [
        "pdflatex",
        "-no-shell-escape",
        "-halt-on-error",
        "-interaction=nonstopmode",
        "paper",
    ]
    ran = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    assert ran.returncode == 0 and "Missing character" not in Path("paper.log").read_text(
        "latin-1"
    ), ran.stdout
    boxes = subprocess.check_output(["pdftotext", "-bbox", "paper.pdf", "-"], text=True)
    found = re.findall(r'xMin="([\d.]+)".*?xMax="([\d.]+)".*?>(.*?)</word>', boxes)
    return {word: (float(left), float(right)) for left, right, word in found}


def test_the_csv_holds_the_answers_numbers(results):
    rows = pd.read_csv(io.StringIO(abmfit.table(results, digits=6).to_csv()), index_col=0)
    free, fixed, bayes = results.values()
    for title, values, errors, result in [
        ("Free", free.estimates, free.standard_errors, free),
        ("Fixed", fixed.estimates, fixed.standard_errors, fixed),
        ("Bayes", bayes.mean, bayes.std, bayes),
    ]:
        shown = rows.filter(like=f"{title} ").loc["mu"].astype(float)
        assert list(shown) == pytest.approx(
            [values["mu"], errors["mu"], *result.intervals["mu"]], abs=1e-6
        )
        assert float(rows.loc["Observations, N", f"{title} estimate"]) == len(SERIES)
    assert rows.filter(like="Fixed").loc["J statistic"].isna().all()
    assert rows.filter(like="Fixed").loc["sigma_e"].dropna().tolist() == [30]
    assert "(fixed)" in str(abmfit.table(results))
    assert rows.loc["J statistic", "Free estimate"] == pytest.approx(
        free.j_test["statistic"], rel=1e-3
    )
    assert rows.loc["Degrees of freedom", "Free estimate"] == 1
    assert "The model is exactly identified" in rows.loc["Notes", "notes"]


def test_another_level_gives_narrower_intervals(results):
    wide, narrow = (
        pd.read_csv(io.StringIO(abmfit.table(results, level=it, digits=6).to_csv()), index_col=0)
        for it in (0.95, 0.5)
    )
    for title in results:
        assert wide.loc["mu", f"{title} 95% low"] < narrow.loc["mu", f"{title} 50% low"]
    assert narrow.loc["mu", "Free 50% low"] == pytest.approx(
        results["Free"].ci(0.5).low["mu"], abs=1e-6
    )


@needs_latex
def test_every_kind_of_latex_compiles(results):
    free, _, bayes = results.values()
    abmfit.table(results, caption=r"Estimates of $\mu$, 5%", label="tab:all").save("all.tex")
    abmfit.table(free, names={"mu": r"Drift, $\bar\mu$"}).save("one.tex")
    abmfit.table(bayes).save("bayes.tex")
    free.export("answer.tex")
    hostile = {name: Estimate(-1e-9, 1e-10, [-2e-9, 0.0], True) for name in HOSTILE}
    table_of(hostile, {"kind": Estimate(HOSTILE[0])}, caption="50% & #1").save("hostile.tex")
    words = compiled("all", "one", "bayes", "answer", "hostile")
    assert {"Bayes", "Observations,", "Drift,", "5%", "#1", "McFadden,"} <= set(words)
    assert any("\N{GREEK SMALL LETTER SIGMA}" in word for word in words)


def test_notes_call_parameters_as_their_rows_do():
    estimates = dict.fromkeys(["sep", "pi_star"], Estimate(1.0))
    entry = Entry(estimates, {}, [Remark(tuple(estimates), "it is so")])
    table = Table({"": entry}, 0.95, {"sep": "Exits, 5%"}, None, None, None)
    assert r"For Exits, 5\% and $\pi^*$, it is so." in table.to_latex()
    assert "For Exits, 5% and pi_star, it is so." in table.to_csv()


@needs_latex
def test_decimal_points_align_on_the_printed_page():
    fit = {"first": Estimate(-123.4, 5.6, [-134.0, -112.0]), "second": Estimate(0.07891, 0.0012)}
    table_of(fit, {"other": Estimate(1.0)}).save("table.tex")
    words, digit, bracket = (
        compiled("table"),
        4.9813,
        3.874,
    )  # their widths in 10-point Computer Modern
    points = [
        words[f"{MINUS}123.4"][1] - digit,
        words["(5.6)"][1] - digit - bracket,
        words["0.0789"][1] - 4 * digit,
        words["(0.0012)"][1] - 4 * digit - bracket,
    ]
    assert np.ptp(points) < 0.05


@needs_latex
def test_bibtex_reads_every_reference(results):
    results["Free"].export("own.bib")
    assert {"abmfit", "mcfadden1989", "hansen1982"} <= set(
        re.findall(r"@\w+\{(\w+),", Path("own.bib").read_text())
    )
    Path("all.bib").write_text("\n".join(it.bibtex for it in works().values()), encoding="utf-8")
    ending = r"\nocite{*}\bibliographystyle{plain}\bibliography{all}."
    compiled(bibliography=ending)
    said = subprocess.check_output(["bibtex", "paper"], text=True)
    assert "Warning" not in said and Path("paper.bbl").read_text().count(r"\bibitem") == len(
        works()
    )
    assert "McFadden." in compiled(bibliography=ending)


def test_every_reference_is_in_the_bibliography():
    listed = (ROOT / "docs/reference/bibliography.md").read_text(encoding="utf-8").replace("*", "")
    assert not [it.reference for it in works().values() if it.reference not in listed]


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("alpha", r"$\alpha$"),
        ("sigma_f", r"$\sigma_{f}$"),
        ("beta[10]", r"$\beta_{10}$"),
        ("lambda_", r"$\lambda$"),
        ("k2", "$k_{2}$"),
        ("Phi_max", r"$\Phi_{\mathrm{max}}$"),
        ("pie", "pie"),
        ("n_agents", r"n\_agents"),
        ("$x$", r"\$x\$"),
    ],
)
def test_names_become_symbols(name, latex):
    assert LATEX.name(name) == latex


def test_rounding_follows_the_standard_errors():
    alike = {
        "a": Estimate(0.027891, 0.002161),
        "b": Estimate(0.306712, 0.01116),
        "n": Estimate(7, 0.05),
    }
    assert re.findall(r"\d[\d.]*", str(table_of(alike)))[1:7] == [
        "0.0279",
        "0.0022",
        "0.3067",
        "0.0112",
        "7",
        "0.0500",
    ]
    unlike = {
        "a": Estimate(-1e-7, 0.0216),
        "b": Estimate(15234.5, 412.0),
        "c": Estimate(3.21e-8, 4.5e-10),
    }
    markdown = table_of(unlike).to_markdown()
    assert "0.000" in markdown and MINUS not in markdown and "15,234" in markdown
    assert "in units of 10⁻⁹" in markdown and "32.10" in markdown
    assert pd.read_csv(io.StringIO(table_of(unlike).to_csv())).estimate[2] == pytest.approx(3.21e-8)


def test_text_stays_text():
    table = table_of({name: Estimate(-1.0, 0.5, [-2.0, 0.0]) for name in HOSTILE})
    for html in MarkdownIt().enable("table").render(table.to_markdown()), table._repr_html_():
        assert (
            not re.search("<(b|a|em)[ >].*</td>", html.replace("<em>Notes", ""))
            and f"[{MINUS}2.00," in html
        )
        assert html.count("<tr>") == len(HOSTILE) + 2
    assert "\n'=1+1," in table.to_csv()


def test_the_command_and_its_mistakes(results):
    free, fixed, _ = (it.folder for it in results.values())
    words = ["table", free, fixed, "--title", "A", "--title", "B", "--name", "sigma_e=Spread"]
    assert CliRunner().invoke(app, [*words, "--out", "a/t.md"]).exit_code == 0
    expected = abmfit.table({"A": free, "B": fixed}, names={"sigma_e": "Spread"}).to_markdown()
    assert Path("a/t.md").read_text(encoding="utf-8") == expected
    assert expected.index("Spread") < expected.index("\N{GREEK SMALL LETTER MU}")
    sweep = abmfit.simulate(model=normal, settings={"mu": 0}, **QUIETLY).folder
    for words, cause in [
        ([free, fixed, "--title", "A"], "one for each folder"),
        ([free, "--name", "mu"], "has no ="),
        ([free, "--name", "muu=m"], "Did you mean 'mu'"),
        ([free, "--level", "95"], "between 0 and 1"),
        ([free, "--digits", "-1"], "whole number"),
        ([free, "--label", "a}b"], "Use letters"),
        ([free, "--out", "t.docx"], "Use .tex"),
        ([sweep], "fits and posteriors"),
        (["nowhere"], "holds no results"),
    ]:
        refused = CliRunner().invoke(app, ["table", *words])
        assert refused.exit_code == 2 and cause in refused.stderr


def test_the_methods_paragraph_is_of_the_study_that_ran(results):
    free, fixed, bayes = (" ".join(it.methods().split()) for it in results.values())
    assert "2 parameters of the model normal by the method of simulated moments" in free
    assert "200 observations" in free and "inverse of their covariance matrix, as simulated" in free
    assert "Hansen, L. P. (1982)" in free and "Hansen" not in fixed
    assert "40 resamples of the observations" in fixed and "Efron, B. (1979)" in fixed
    assert "sequential approximate Bayesian" in bayes and "McFadden" not in bayes
    report = Path(results["Free"].report()).read_text(encoding="utf-8")
    assert report.index("Fingerprint") < report.index("We estimated") < report.index("What to cite")


@pytest.mark.parametrize("analysis", ["fit", "posterior"])
def test_the_first_releases_results_make_a_table(analysis):
    assert "\N{GREEK SMALL LETTER RHO}" in str(
        abmfit.table(ROOT / "tests/release/format_1" / analysis)
    )
