"""The habits that keep the source easy to follow."""

import ast
import collections
from pathlib import Path

import causaltransfer as ct

PACKAGE = Path(ct.__file__).parent
MODULES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
}


def nodes(kind, modules):
    for name, tree in modules.items():
        yield from ((f"{name}:{n.lineno}", n) for n in ast.walk(tree) if isinstance(n, kind))


def is_sequence(node):
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) in ("list", "tuple", "str")
    text = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return text or isinstance(node, ast.JoinedStr | ast.List | ast.Tuple | ast.ListComp)


def is_truth(node):
    if isinstance(node, ast.Call):
        name = ast.unparse(node.func).rpartition(".")[2]
        return name in ("bool", "any", "all", "isinstance", "startswith", "endswith")
    negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return negation or isinstance(node, ast.Compare | ast.BoolOp)


def products_with_a_truth(modules):
    return [
        place
        for place, node in nodes(ast.BinOp, modules)
        for one, other in ((node.left, node.right), (node.right, node.left))
        if isinstance(node.op, ast.Mult) and is_sequence(one) and is_truth(other)
    ]


def classes_named_twice(modules):
    places = collections.defaultdict(list)
    for place, node in nodes(ast.ClassDef, modules):
        places[node.name].append(place)
    return {name: each for name, each in places.items() if len(each) > 1}


def private_imports(modules):
    def is_module(place, node, name):
        folder = (PACKAGE / place).parents[node.level - 1].joinpath(*(node.module or "").split("."))
        return (folder / name).is_dir() or (folder / f"{name}.py").is_file()

    return [
        f"{place} {alias.name}"
        for place, node in nodes(ast.ImportFrom, modules)
        for alias in node.names
        if alias.name.startswith("_") and not alias.name.endswith("__")
        if not (node.level and is_module(place.partition(":")[0], node, alias.name))
    ]


def test_no_text_or_list_is_multiplied_by_a_truth_value():
    assert products_with_a_truth(MODULES) == []


def test_no_class_name_is_defined_twice():
    assert classes_named_twice(MODULES) == {}


def test_no_module_imports_a_private_name():
    assert private_imports(MODULES) == []


def test_no_test_takes_an_exported_name_from_a_private_module():
    exported = {*ct.__all__, *ct.datasets.__all__, *ct.metrics.__all__}
    tests = {
        path.as_posix(): ast.parse(path.read_text(encoding="utf-8"))
        for path in Path(__file__).parent.rglob("*.py")
    }
    private = [each for each in nodes(ast.ImportFrom, tests) if "._" in (each[1].module or "")]
    assert private
    assert [place for place, node in private if exported & {a.name for a in node.names}] == []


def test_the_checks_see_what_they_look_for():
    code = "from .metrics import _rows\nclass A: ...\nclass A: ...\nword = 's' * (n > 1)"
    bad = {"bad.py": ast.parse(code)}
    assert private_imports(bad) == ["bad.py:1 _rows"]
    assert classes_named_twice(bad) == {"A": ["bad.py:2", "bad.py:3"]}
    assert products_with_a_truth(bad) == ["bad.py:4"]
