"""The public functions and classes: their docstrings, their examples and the page made from them."""

import doctest

import pytest

import tsghmc_cli
from tests import api_reference

DOCUMENTED = {heading: dict(api_reference.documented(heading)) for heading in api_reference.PUBLIC}
EVERYTHING = {name: found for group in DOCUMENTED.values() for name, found in group.items()}


def run_examples(name):
    examples = doctest.DocTestParser().get_doctest(EVERYTHING[name].docstring.value, {}, name, None, None)
    assert doctest.DocTestRunner().run(examples).failed == 0


def with_examples(*headings):
    return [name for each in headings for name, found in DOCUMENTED[each].items() if ">>>" in found.docstring.value]


def test_the_page_is_up_to_date_and_has_every_public_name():
    assert api_reference.PAGE.read_text(encoding="utf-8") == api_reference.page(), "Run make docs."
    assert {f"tsghmc_cli.{name}" for name in tsghmc_cli.__all__ if name != "__version__"} <= set(EVERYTHING)


@pytest.mark.parametrize("name", EVERYTHING)
def test_a_docstring_has_each_argument_what_it_returns_and_an_example(name):
    found = EVERYTHING[name]
    sections = {section.kind.value: section.value for section in api_reference.sections_of(found)}
    described = [each.name.lstrip("*") for each in sections.get("parameters", [])]
    assert described == [each.name for each in api_reference.parameters_of(found)]
    assert found.is_class or "returns" in sections
    is_shown_by_its_class = found.parent.is_class and f".{found.name}(" in "".join(
        each.docstring.value for each in EVERYTHING.values() if each.is_class
    )
    assert "examples" in sections or is_shown_by_its_class


@pytest.mark.slow
@pytest.mark.parametrize("name", with_examples(*(heading for heading in DOCUMENTED if heading != "PyTorch")))
def test_an_example_prints_what_it_shows(name):
    run_examples(name)
