"""YAML documents."""

import os
from pathlib import Path
from typing import Any

import yaml

from riap_control.errors import InputError


def read_yaml(path: str | os.PathLike[str]) -> Any:
    """The document at `path`, or an `InputError` of one line."""
    try:
        return yaml.safe_load(Path(path).read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from None
