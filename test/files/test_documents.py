"""YAML as people save it, and atomic output."""

import json
import os

import numpy as np
import pytest

from riap_control import InputError
from riap_control.files import documents
from riap_control.files.documents import parse_yaml, read_yaml
from riap_control.files.output import atomic_file, check_writable, to_json, write_text

TEXT = "# Größe\ncar:\n  mass: 1500\n  range: [-1, 2.5]\n"
BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(29))
CHAIN = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(200))


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("  ", "\t").replace(": ", ":\t").encode(),
        TEXT.replace(" ", "\u00a0").replace("-", "\u2212").encode(),
        f"---\n{TEXT}---\n".encode(),
    ],
)
def test_every_form_reads_alike(tmp_path, content):
    (tmp_path / "a.yaml").write_bytes(content)
    assert read_yaml(tmp_path / "a.yaml") == {"car": {"mass": 1500, "range": [-1, 2.5]}}


def test_numbers_mean_what_they_look_like():
    assert parse_yaml("[1e5, 010, -.5, 1:30, 2024-13-01, '1e5']", "") == [
        *(1e5, 10, -0.5, "1:30", "2024-13-01", "1e5")
    ]


def test_aliases_and_merges_still_work():
    assert parse_yaml("a: &x {b: 1, c: 2}\nd: {<<: *x, c: 3}", "")["d"] == {"b": 1, "c": 3}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3: 'a' is already given on line 1"),
        ("a:\n  b: 1\n\tc: 2\n", "line 3: indented with both"),
        ("a: 1\nb: [1,\nc: }\n", "line 3"),
        ("a: &x [*x]\n", "refers to itself"),
        (BOMB, "limit of 50000 values"),
        (CHAIN, "nested deeper"),
        ("[" * 100_000, "nested deeper"),
        ("a: 1\n---\na: 2\n", "2 YAML documents"),
        ("a: !!python/name:os.getcwd\n", "constructor"),
        ("a: !!int x\n", "not YAML"),
        ("a: " + "9" * 5000, "400 digits"),
        ("a: \x07\n", "not YAML"),
        ("#" * (documents.MAX_BYTES + 1), "larger than the limit"),
        ("# riap_control parameters, format 2\n", "newer riap_control"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_document_gives_one_line(tmp_path, text, cause):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=f"a.yaml.*{cause}") as caught:
        read_yaml(tmp_path / "a.yaml")
    assert "\n" not in str(caught.value)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "new" / "a.txt"
    write_text(path, "old")
    with pytest.raises(KeyboardInterrupt), atomic_file(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and os.listdir(path.parent) == ["a.txt"]


def test_a_write_keeps_links_and_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_text(link, "new")
    assert link.is_symlink() and real.read_text() == "new" and real.stat().st_mode & 0o777 == 0o600


def test_unwritable_paths_are_refused_up_front(tmp_path):
    (tmp_path / "file").touch()
    for path, directory in (
        (tmp_path, False),
        (tmp_path / "file/a", False),
        (tmp_path / "file", True),
    ):
        with pytest.raises(InputError, match="cannot be written"):
            check_writable(path, directory)
    assert not check_writable(tmp_path / "a/b/c.txt").parent.exists()


def test_json_is_strict():
    value = {"a": np.array([[1.0, np.nan]]), "b": (np.float32("inf"), np.int64(2), np.True_)}
    assert json.loads(to_json(value)) == {"a": [[1.0, None]], "b": [None, 2, True]}
