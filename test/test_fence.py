"""The code that a certificate rests on is fenced off from the code that only proposes."""

import ast
import copy
import pickle
from functools import cache
from pathlib import Path

import pytest

import riap_control
from riap_control.vehicle.certify.verify import Certificate

PACKAGE = Path(riap_control.__file__).parent
TRUSTED = ("reach", "vehicle.certify", "vehicle.model", "vehicle.lane")
SHARED = (
    "arrays", "compiled", "config", "errors", "files.documents", "files.text", "vehicle.fault",
    "vehicle.signals",
)  # fmt: skip
"""Types, parameters and the reading of them. Nothing else may be imported, so a new folder of
heuristics is fenced off without being listed."""
PARENTS = ("vehicle", "files")


@cache
def sources():
    """The syntax tree of each module, by its name within the package."""
    paths = {path.relative_to(PACKAGE).with_suffix(""): path for path in PACKAGE.rglob("*.py")}
    return {".".join(name.parts): ast.parse(path.read_text()) for name, path in paths.items()}


def imports(name, tree, known):
    """The package's modules that this one names anywhere, in functions and for types too."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = ["riap_control", *name.split(".")][: -node.level] if node.level else []
            module = ".".join([*base, *filter(None, [node.module])])
            for alias in node.names:
                whole = f"{module}.{alias.name}"
                is_module = resolve(whole, known) or module == "riap_control"
                found.add(whole if is_module else module)
    ours = [module for module in found if module.split(".")[0] == "riap_control"]
    return {resolve(module, known) or module.partition(".")[2] or module for module in ours}


def resolve(module, known):
    name = module.partition(".")[2]
    return next((each for each in (name, f"{name}.__init__") if each in known), None)


def within(name, folders):
    return any(name == folder or name.startswith(f"{folder}.") for folder in folders)


def breaches(trees):
    """Each chain of imports that leads out of the fence."""
    chains = [(name,) for name in trees if within(name, TRUSTED)]
    assert len(chains) > 20
    chains += [(f"{parent}.__init__",) for parent in PARENTS]
    seen, found = {chain[0] for chain in chains}, []
    for chain in chains:
        for name in sorted(imports(chain[-1], trees[chain[-1]], trees) - seen - {"_kernel"}):
            seen.add(name)
            (chains if within(name, TRUSTED + SHARED) else found).append((*chain, name))
    return found


def test_trusted_code_imports_no_heuristics_not_even_indirectly():
    assert breaches(sources()) == []


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("vehicle.certify.verify", "from riap_control.vehicle.control.qp import warm_up"),
        ("vehicle.model.car", "from riap_control.vehicle import estimation"),
        ("vehicle.lane.fit", "def late():\n    import riap_control.sim.roads"),
        ("vehicle.certify.plan", "from ..supervision import fault_table"),
        ("vehicle.signals", "from riap_control.vehicle.sensing.screen import number"),
        ("vehicle.__init__", "from . import keeper"),
        ("config.root", "import riap_control.ros"),
        ("reach.table", "from riap_control import LaneKeeper"),
        ("reach.table", "import riap_control"),
    ],
)
def test_the_fence_notices_a_breach(module, line):
    tree = ast.Module([*sources()[module].body, *ast.parse(line).body], [])
    (chain,) = breaches(sources() | {module: tree})
    assert chain[-2] == module


def test_trusted_code_imports_nothing_by_a_name_that_it_works_out():
    for name, tree in sources().items():
        if within(name, TRUSTED):
            assert not {"import_module", "__import__", "exec", "eval"} & words(tree), name


def words(tree):
    fields = ("id", "attr", "name")
    return {getattr(node, field, None) for node in ast.walk(tree) for field in fields}


def test_a_certificate_cannot_be_constructed_copied_subclassed_or_changed():
    forged = object.__new__(Certificate)
    object.__setattr__(forged, "_plan", None)
    attempts = [
        lambda: Certificate(),
        lambda: Certificate(None),
        lambda: copy.copy(forged),
        lambda: copy.deepcopy(forged),
        lambda: pickle.loads(pickle.dumps(forged)),
        lambda: type("Lookalike", (Certificate,), {}),
    ]
    for attempt in attempts:
        with pytest.raises(TypeError, match="only `verify`"):
            attempt()
    for name in ("plan", "_plan"):
        with pytest.raises(AttributeError, match="cannot be changed"):
            setattr(forged, name, None)


def test_only_verify_goes_round_the_constructor():
    """The ways round are `object.__new__` and assigning to `__class__`."""
    makers = set()
    for name, tree in sources().items():
        for top in tree.body if "Certificate" in words(tree) else ():
            used = {node.attr for node in ast.walk(top) if isinstance(node, ast.Attribute)}
            if used & {"__new__", "__class__", "__setattr__"}:
                makers.add((name, getattr(top, "name", "")))
    assert makers == {("vehicle.certify.verify", "verify")}
