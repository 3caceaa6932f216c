"""Every public name has help that is complete, with an example that runs."""

import doctest
import inspect
import io
import re

import matplotlib
import pytest

import causaltransfer as ct

matplotlib.use("agg")


def public():
    """The exported functions and classes, and each method under the class that documents it."""
    found = {}
    for module in (ct, ct.datasets, ct.metrics):
        exported = (getattr(module, name) for name in module.__all__)
        for each in filter(callable, exported):
            found[each.__qualname__] = each
            if inspect.isclass(each):
                found |= members(each)
    return dict(sorted(found.items()))


def members(cls):
    found = {}
    for name in dir(cls):
        owners = [base for base in cls.__mro__ if name in vars(base)]
        if name.startswith("_") or not owners[-1].__module__.startswith("causaltransfer"):
            continue
        kinds = (property, classmethod, staticmethod)
        member = vars(owners[0])[name]
        if inspect.isfunction(member) or isinstance(member, kinds) or hasattr(member, "attrname"):
            owner = next((base for base in owners if vars(base)[name].__doc__), owners[0])
            found[f"{owner.__name__}.{name}"] = getattr(owner, name)
    return found


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", text, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def described(text):
    """The names that head the entries of a section."""
    heads = re.findall(r"^([\w*][\w*, ]*?)(?: :.*)?$", text, re.MULTILINE)
    return {name.strip("* ") for head in heads for name in head.split(",")}


def faults(each):
    text = inspect.cleandoc(each.__doc__ or "")
    if not text or text.startswith(f"{getattr(each, '__name__', '')}("):
        return ["no docstring"]
    is_class = inspect.isclass(each)
    if not callable(each) or (is_class and issubclass(each, Exception)):
        return []
    found, signature = [], inspect.signature(each)
    names = {name for name in signature.parameters if name != "self" and name[0] != "_"}
    if is_class and not issubclass(each, ct.PolicyClass) and not section(text, "Parameters"):
        names = set()  # A call returns it, and users do not make one.
    if lacking := names - described(section(text, "Parameters")):
        found.append(f"Parameters lacks {', '.join(sorted(lacking))}")
    if extra := described(section(text, "Parameters")) - signature.parameters.keys():
        takes_any = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
        found += [] if takes_any else [f"Parameters has {', '.join(sorted(extra))}"]
    if not is_class and signature.return_annotation != "None" and not section(text, "Returns"):
        found.append("no Returns")
    if ">>> " not in section(text, "Examples"):
        found.append("no example")
    return found


PUBLIC = public()


def test_every_public_name_is_documented_in_full():
    assert len(PUBLIC) > 100
    assert {name: found for name, each in PUBLIC.items() if (found := faults(each))} == {}


@pytest.mark.filterwarnings("ignore::causaltransfer.CausalTransferWarning")
@pytest.mark.parametrize(
    "name", [name for name in PUBLIC if ">>> " in (PUBLIC[name].__doc__ or "")]
)
def test_the_example_runs_as_it_stands(name, tmp_path, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, name, 0)
    report = io.StringIO()
    runner = doctest.DocTestRunner(None, False, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed = runner.run(example, out=report.write).failed
    pyplot.close("all")
    assert not failed, report.getvalue()
