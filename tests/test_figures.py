"""Figures and tables for a paper."""

import re
import shutil
import subprocess

import matplotlib.figure
import pytest

from tests.helpers import numbers_of, write
from tsghmc_cli.report import latex, style
from tsghmc_cli.report.page import Grid

SWEEP = "run -m problem=quartic algorithm=tsghmc,sghmc λ=0.05,0.1,0.15,0.3 horizon=300 chains=8"
ODD = r"50% of $x_1$ & #2 {a} \input{b} ~^<>| -- `!` " + '"q" é ∞ 日本'


@pytest.fixture
def drawn(monkeypatch):
    """The figures that were saved, by name."""
    figures, save = [], matplotlib.figure.Figure.savefig

    def savefig(self, file, **options):
        if options["format"] == "png":
            figures.append(self)
        save(self, file, **options)

    monkeypatch.setattr(matplotlib.figure.Figure, "savefig", savefig)
    return figures


def texts_of(figure):
    return [text for text in figure.findobj(matplotlib.text.Text) if text.get_text() and text.get_visible()]


@pytest.mark.slow
def test_report_restyles_a_sweep_for_a_column_without_simulating(cli, drawn, monkeypatch):
    folder = cli(f"{SWEEP} report=false figure.labels.sghmc=Untamed").folder
    numbers = numbers_of(folder)
    monkeypatch.setattr("tsghmc_cli.engine.driver.Driver.run", None)
    write("mine.mplstyle", "font.family: serif\nsavefig.bbox: tight\ntext.usetex: True\npdf.fonttype: 3\n")
    words = "figure.width=3.3 figure.slopes=[1,2] figure.labels.λ=h figure.style=mine.mplstyle"
    ended = cli(f"report {words}", folder, "figure.title=Costs, in $a_b$", "figure.labels.tsghmc=Our method")
    assert "could not be drawn" not in ended.err and numbers_of(folder) == numbers

    for figure in drawn:
        assert figure.get_figwidth() == 3.3 and min(text.get_fontsize() for text in texts_of(figure)) > 6.5
        assert figure.get_tightbbox().x1 <= 3.3 and figure.get_tightbbox().x0 >= 0
        assert "Costs, in $a_b$" in [text.get_text() for text in texts_of(figure)]
    shown = " | ".join(text.get_text() for text in texts_of(drawn[-2]))
    assert all(words in shown for words in ("Our method", "Untamed", "| h |", "floor", "unstable", "slope 1 and 2"))
    pdf = (folder / "figures/w2.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"DejaVuSerif" in pdf
    assert float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(3.3 * 72)
    assert "Our method & 0.05" in (folder / "sweep.tex").read_text()


def test_a_run_takes_the_same_keys_and_bad_ones_are_refused_at_once(cli, drawn):
    cli("run problem=cvar chains=4 rmse.horizon=0.1 figure.width=3.3 figure.title= figure.style=grayscale")
    assert {figure.get_figwidth() for figure in drawn} == {3.3}
    assert not any("cvar" in text.get_text() for figure in drawn for text in texts_of(figure))
    assert "Did you mean grayscale" in cli("run figure.style=greyscale", code=2).err
    assert "inches" in cli("run figure.width=330", code=2).err
    assert "Did you mean figure.width" in cli("run figure.with=3", code=2).err


def test_lines_differ_without_their_colours():
    styles = style.styles_of(["tsghmc", "sghmc", "tbaoab", "tobabo", "mine", "yours"])
    assert len({str(each["linestyle"]) for each in styles}) == len({each["marker"] for each in styles}) == 6


def test_tables_have_the_digits_that_their_errors_support(cli):
    ended = cli(f"{SWEEP} report=false")
    job = ended.result.sweep.iloc[0]
    value, error = re.findall(r"([\d.]+) \\ensuremath{\\pm} ([\d.]+)", (ended.folder / "sweep.tex").read_text())[1]
    assert len(error.lstrip("0.")) == 2 and len(value) == len(error)
    assert [float(value), float(error)] == pytest.approx([job.w2, job.w2_se], abs=0.05 * job.w2_se)


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and Poppler")
def test_tables_compile_and_a_users_text_stays_text(cli):
    cli(f"{SWEEP} report=false out=sweep", f"figure.labels.tsghmc={ODD}", "figure.labels.sghmc=[1] first")
    write("long.tex", latex.table(Grid("θ ≤ −1", ["a"], [[f"{-k * 1e-7:g}"] for k in range(900)])))
    inputs = "".join(rf"\input{{{name}}}" for name in ("sweep/sweep", "sweep/slopes", "long"))
    page = r"\usepackage[paperwidth=20in]{geometry}"
    write(
        "paper.tex",
        rf"\documentclass{{article}}\usepackage{{booktabs}}{page}\begin{{document}}{inputs}\end{{document}}",
    )
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"], check=True, capture_output=True)
    text = subprocess.run(["pdftotext", "-layout", "paper.pdf", "-"], check=True, capture_output=True, text=True).stdout
    assert all(words in text for words in ("50% of $x", "& #2 {a} \\input{b}", "[1] first", "U+65E5"))
