"""The reference: a page for each public module, and one for each name in its `__all__`."""

import inspect
import sys
from dataclasses import is_dataclass
from importlib import import_module
from textwrap import indent

from pydantic import BaseModel
from sphinx.pycode import ModuleAnalyzer

OURS = ("turbograph", "hsi_models")


def title(text):
    return f"{text}\n{'=' * len(text)}\n\n"


def of(module_name):
    """The name and the text of each file."""
    module = import_module(module_name)
    names = sorted(module.__all__, key=str.lower)
    summaries = {name: docstring(name, getattr(module, name)).split("\n\n")[0] for name in names}
    rows = "".join(
        f"   * - `{name}`\n     - {' '.join(x.split())}\n" for name, x in summaries.items()
    )
    entries = "".join(f"   {module_name}/{name}\n" for name in names)
    yield (
        f"{module_name}.rst",
        f"{title(module_name)}.. automodule:: {module_name}\n\n"
        f".. list-table::\n\n{rows}\n.. toctree::\n   :hidden:\n\n{entries}",
    )
    for name in names:
        value = getattr(module, name)
        body = directive(name, value)
        if inspect.isclass(value) and public_name(value) not in (None, f"{module_name}.{name}"):
            body = f"This is :class:`{public_name(value)}`.\n"
        yield (
            f"{module_name}/{name}.rst",
            f"{title(name)}.. currentmodule:: {module_name}\n\n{body}",
        )


def docstring(name, value):
    """That of a type alias is the string that follows it in the source."""
    if inspect.isclass(value) or inspect.isfunction(value):
        return inspect.getdoc(value) or ""
    for home, module in list(sys.modules.items()):
        if home.startswith(OURS) and vars(module).get(name) is value:
            described = ModuleAnalyzer.for_module(home).find_attr_docs()
            if ("", name) in described:
                return "\n".join(described["", name])
    return ""


def directive(name, value):
    if inspect.isfunction(value):
        return f".. autofunction:: {name}\n"
    if not inspect.isclass(value):
        return f".. py:data:: {name}\n\n{indent(docstring(name, value), '   ')}\n"
    members = ", ".join(described_members(value))
    text = f".. autoclass:: {name}\n"
    if any(public_name(base) or issubclass(base, Exception) for base in value.__mro__[1:]):
        text += "   :show-inheritance:\n"
    return text + (f"   :members: {members}\n" if members else "")


def described_members(cls):
    """Its public methods and properties that have a docstring, less those of a public base."""
    found = []
    for base in cls.__mro__:
        if base is not cls and public_name(base):
            break
        if base.__module__.startswith(OURS):
            found += [
                name
                for name, member in vars(base).items()
                if not name.startswith(("_", "model_"))
                and (inspect.isroutine(member) or isinstance(member, property))
                and member.__doc__
            ]
    return list(dict.fromkeys(found))


def public_name(cls):
    """Where users import a class from, if they do."""
    parts = cls.__module__.split(".")
    for home in (".".join(parts[:end]) for end in range(1, len(parts) + 1)):
        if home.startswith(OURS) and cls.__name__ in getattr(import_module(home), "__all__", ()):
            return f"{home}.{cls.__name__}"
    return None


def public_bases(app, name, cls, options, bases):
    """Show the nearest base that is public, or not ours, in place of an internal one."""
    for base in cls.__mro__[1:]:
        if public_name(base) or not base.__module__.startswith(OURS):
            bases[:] = [f":class:`~{public_name(base) or base.__name__}`"]
            return


def model_signature(app, what, name, value, options, signature, returns):
    """Show a pydantic model's fields, and no arguments for a record that users only read."""
    if what == "class" and is_dataclass(value) and "Parameters\n" not in value.__doc__:
        return "", None
    if what == "class" and issubclass(value, BaseModel):
        fields = inspect.signature(value).parameters.values()
        return str(inspect.Signature([x.replace(annotation=x.empty) for x in fields])), None
    return None


def connect(app):
    app.connect("autodoc-process-bases", public_bases)
    app.connect("autodoc-process-signature", model_signature)
