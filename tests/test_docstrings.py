"""Everything public has full numpydoc."""

import inspect

import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

from tests.test_package import NAMES

# Checks of house style that differ from ours: where the summary starts and ends, an extended
# summary or an example for every method, and a full stop after each See Also.
STYLE = {"GL01", "GL02", "ES01", "EX01", "SA01", "SA02", "SA03", "SS05", "RT02"}


def our_methods(cls):
    for name, member in inspect.getmembers(cls, inspect.isroutine):
        is_ours = str(getattr(member, "__module__", "")).startswith("sklbias")
        if is_ours and not name.startswith("_"):
            yield name


def faults(path, ignored=()):
    errors = validate(path)["errors"]
    return [f"{path}: {text}" for code, text in errors if code not in {*STYLE, *ignored}]


@pytest.mark.parametrize(("module", "name"), NAMES, ids=[name for _, name in NAMES])
def test_a_public_name_has_full_numpydoc(module, name):
    value, path = getattr(module, name), f"{module.__name__}.{name}"
    sections = NumpyDocString(inspect.getdoc(value))
    # Users do not construct results or warnings, so those list no parameters.
    is_made = name.endswith(("Result", "Warning", "Distribution"))
    found = faults(path, {"PR01"} if is_made else ())
    found += [f"{each.name} has no description" for each in sections["Attributes"] if not each.desc]
    if not name.endswith("Result") and not sections["See Also"]:
        found.append("no See Also")
    if hasattr(value, "fit") and hasattr(value, "predict") and not sections["References"]:
        found.append("no References")
    for method in our_methods(value) if inspect.isclass(value) else ():
        found += faults(f"{path}.{method}")
    assert not found, "\n".join(found)
