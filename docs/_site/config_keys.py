"""A Markdown table of a config's keys, from the pydantic model that validates them."""

import inspect
import json
from pkgutil import resolve_name

from numpydoc.docscrape import NumpyDocString
from pydantic_core import to_jsonable_python
from sphinx.pycode import ModuleAnalyzer


def meanings(model):
    """By field: its entry in the class's docstring, or else the string that follows it."""
    after = ModuleAnalyzer.for_module(model.__module__).find_attr_docs()
    found = {name: lines for (owner, name), lines in after.items() if owner == model.__name__}
    sections = NumpyDocString(inspect.getdoc(model))
    for entry in (*sections["Parameters"], *sections["Attributes"]):
        found |= dict.fromkeys(entry.name.split(", "), entry.desc)
    return {name: " ".join(lines).strip() for name, lines in found.items()}


def default_of(field):
    if field.is_required():
        return ""
    value = to_jsonable_python(field.get_default(call_default_factory=True))
    return "" if value in (None, "", []) or isinstance(value, dict) else f"`{json.dumps(value)}`"


def keys_table(path):
    """The fields of `module:Class` that it describes."""
    model = resolve_name(path)
    known = meanings(model)
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for name, field in model.model_fields.items():
        if name in known:
            meaning = known[name].replace("|", "\\|")
            rows.append(f"| `{name}` | {default_of(field)} | {meaning} |")
    return "\n" + "\n".join(rows)
