"""Recipe files."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path

from tester.files.toml import parse_toml, read_toml_text
from tester.model.errors import naming
from tester.model.recipe import RECIPE_FORMAT, Recipe


def read_recipe(path: str | os.PathLike[str]) -> Recipe:
    """Read a recipe. With no `name`, it takes the file's."""
    file = Path(path)
    text = read_toml_text(file)
    with naming(file):
        return parse_recipe(text, file.stem)


def parse_recipe(text: str, default_name: str = "") -> Recipe:
    """The hash is that of the text as UTF-8 with LF line ends, so that saving it on another system keeps it."""
    recipe = parse_toml(text, Recipe, newest_format=RECIPE_FORMAT)
    sha256 = hashlib.sha256(text.encode()).hexdigest()
    return replace(recipe, name=recipe.name or default_name, text=text, sha256=sha256)
