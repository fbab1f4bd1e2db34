"""Writes docs/reference from the docstrings and the schema: `python -m docs.reference`."""

import ast
import functools
import inspect
import itertools
import json
import re
from pathlib import Path

import typer

import gasjax
from gasjax.book.book import BookFile, LocationFiles, Sample, TradesFile
from gasjax.case.case import Numerics
from gasjax.case.market_table import MarketTable
from gasjax.cli.main import app
from gasjax.contract import storage, swing
from gasjax.hedging import table as hedging
from gasjax.market.hubs import HubTable
from gasjax.models.desk import keys as desk
from gasjax.models.joint import keys as joint
from gasjax.models.kinds import KINDS
from gasjax.readers.options import HistoryOptions, ReadOptions
from gasjax.report.result import Result
from gasjax.studies.scenarios import Scenario

FOLDER = Path(__file__).parent / "reference"
NOTE = "<!-- Made by docs/reference.py. Change the source, and run make docs. -->"
JOINT = "of `spread` and `return`"
TABLES = {
    "A case": gasjax.Case,
    "`[storage]`": storage.Storage,
    "`[[storage.ratchets]]`": storage.Ratchet,
    "`[[storage.gates]]`": storage.Gate,
    "`[[storage.limits]]`": storage.Limit,
    "`[[storage.outages]]`": storage.Outage,
    "`final_inventory` as a table": storage.FinalRange,
    "`[swing]`": swing.Swing,
    "`[market]`": MarketTable,
    "`[market.hub]`": HubTable,
    "`[hedging]`": hedging.Hedging,
    "`[hedging.bid_ask]`": hedging.BidAsks,
    "`[hedging.products]`": hedging.Products,
    "`[numerics]`": Numerics,
    "`[model]` of `desk`": KINDS["desk"],
    "`[model.futures]` of `desk`": desk.DeskFuturesTable,
    "`[model.level]` of `desk`": desk.LevelTable,
    "`[model.spot]` of `desk`": desk.BasisTable,
    "`[model.spreads]` of `desk`": desk.SpreadsTable,
    "`[model.spikes]` of `desk`": desk.DeskSpikesTable,
    "`[model.filter]` of `desk`": desk.FilterTable,
    "`[model.filter.morning]` of `desk`": desk.MorningTable,
    f"`[model]` {JOINT}": KINDS["spread"],
    f"`[model.futures]` {JOINT}": joint.FuturesTable,
    f"`[model.spot]` {JOINT}": joint.SpotTable,
    f"`[model.cash]` {JOINT}": joint.CashTable,
    f"`[model.spikes]` {JOINT}": joint.SpikesTable,
    "`[model.spikes.up]` and `down`": joint.JumpsTable,
    "`[model]` of `factor`": KINDS["factor"],
    "`[model]` of `three-factor`": KINDS["three-factor"],
    "A book": BookFile,
    "`trades` of a book": TradesFile,
    "`[[locations]]` of a book": LocationFiles,
    "`[sample]` of a book": Sample,
    "`[[scenario]]`": Scenario,
    "The reader's options": ReadOptions,
    "The reader's further options, for a history": HistoryOptions,
}
INTERNAL = {
    "read_from",
    "opened_with",
    "less_basis",
    "warnings_since",
    "history_at",
    "by_place",
    "origin",
    "smooth",
    "dealing",
    "fit_warnings",
    "model_post_init",
    "of",
    "at",
}
"""Members that other packages of gasjax use, and that are not promised to users."""
HEADERS = {
    "Args": ("Argument", "Meaning"),
    "Attributes": ("Member", "Meaning"),
    "Raises": ("Error", "When"),
}
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<", "minimum": "≥", "maximum": "≤"}
BOUNDS |= {"exclusiveMinimum": ">", "exclusiveMaximum": "<"}
TYPES = {"string": "text", "integer": "whole number", "boolean": "true or false", "array": "list"}


def table(header, rows):
    def line(cells):
        return (
            "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |"
        )

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def own_classes(cls):
    return [each for each in cls.__mro__ if each.__module__.startswith("gasjax.")]


@functools.cache
def field_docs(cls):
    """The strings under the fields of a class and its bases, which Python does not keep."""
    found = {}
    for each in reversed(own_classes(cls)):
        for field, after in itertools.pairwise(ast.parse(inspect.getsource(each)).body[0].body):
            if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                found[field.target.id] = after.value.value
    return found


def takes(schema):
    """In words, what a JSON schema allows."""
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(dict.fromkeys(filter(None, map(takes, choices))))
    if words := schema.get("enum") or ([schema["const"]] if "const" in schema else None):
        return " or ".join(f"`{json.dumps(word)}`" for word in words)
    kind = schema.get("format") or schema.get("type", "object")
    bounds = ", ".join(f"{sign} {schema[key]:g}" for key, sign in BOUNDS.items() if key in schema)
    return {"null": "", "object": "table"}.get(kind, f"{TYPES.get(kind, kind)} {bounds}".strip())


def key_rows(cls):
    schema = cls.model_json_schema()["properties"]
    for name, field in cls.model_fields.items():
        if cls is HistoryOptions and name in ReadOptions.model_fields:
            continue
        key, default = field.alias or name, "; needed" * field.is_required()
        if isinstance(field.default, str | int | float):
            default = f"; `{json.dumps(field.default)}` by default"
        yield f"`{key}`", f"{field_docs(cls)[name]} ({takes(schema[key])}{default})"


def keys():
    yield "# Keys"
    yield (
        "These are the keys of [case files](../case-file.md) and [books](../book.md). Under any "
        "kind, `model.file` names a file from `gasjax calibrate`, and keys beside it override it."
    )
    for heading, cls in TABLES.items():
        yield f"## {heading}"
        yield table(("Key", "Meaning"), key_rows(cls))


def option_row(option):
    names = ", ".join(f"`{name}`" for name in (*option.opts, *option.secondary_opts))
    if option.param_type_name == "argument":
        names = f"`{option.metavar or option.name.upper()}`"
    default = "" if option.default in (None, False) else f" (`{option.default}` by default)"
    return names, (option.help or "") + (" (needed)" if option.required else default)


def commands():
    yield "# Commands"
    yield (
        "The exit status is 0 on success, 2 for bad input, and 1 where a batch or a book did all "
        "but some of its cases. `gasjax --version` shows the version."
    )
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"## gasjax {name}", command.help)
        yield table(("Option", "Meaning"), map(option_row, command.params))


def call(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def docstring(thing):
    """Its paragraphs, with each of Google's sections as a table or a sentence."""
    for block in inspect.getdoc(thing).split("\n\n"):
        title, _, body = block.partition(":\n    ")
        entries = re.findall(r"(?m)^    (\S+): (.*(?:\n {8}.*)*)", f"    {body}")
        if title == "Returns":
            yield f"**Returns:** {' '.join(body.split())}"
        elif title in HEADERS:
            yield table(HEADERS[title], [(f"`{name}`", text) for name, text in entries])
        else:
            yield block


def member_rows(cls):
    """Those that the class adds. Each must have its docstring."""
    fields = field_docs(cls)
    for name in vars(cls).get("__annotations__", ()):
        if not name.startswith("_") and (name in fields or issubclass(cls, Result)):
            yield f"`{name}`", fields[name]
    for name, member in vars(cls).items():
        if name.startswith("_") or name in INTERNAL:
            continue
        if inspect.isfunction(member):
            yield f"`{call(name, member)}`", inspect.getdoc(getattr(cls, name)).split("\n\nArgs")[0]
        elif isinstance(member, property | functools.cached_property):
            yield f"`{name}`", member.__doc__ or inspect.getdoc(getattr(cls.__base__, name))


def described(name, thing):
    yield f"### {name}"
    if not inspect.isclass(thing):
        yield f"```text\n{call(name, thing)}\n```"
    yield from docstring(thing)
    if inspect.isclass(thing) and (rows := list(member_rows(thing))):
        yield table(HEADERS["Attributes"], rows)


def results(cls):
    """Those that the public functions return, each before its subclasses."""
    yield cls
    for each in sorted(cls.__subclasses__(), key=lambda each: each.__name__):
        if each.__name__ != "Inspection":
            yield from results(each)


def python():
    public = {name: getattr(gasjax, name) for name in sorted(gasjax.__all__)}
    yield "# Python"
    yield "These are all the names of `gasjax`. The keys of `--json` are the results' members."
    sections = {
        "Functions": {name: f for name, f in public.items() if not inspect.isclass(f)},
        "Classes": {
            name: cls
            for name, cls in public.items()
            if inspect.isclass(cls) and not issubclass(cls, Result)
        },
        "Results": {cls.__name__: cls for cls in results(Result)},
    }
    for heading, things in sections.items():
        yield f"## {heading}"
        for name, thing in things.items():
            yield from described(name, thing)


def pages():
    return {
        FOLDER / f"{page.__name__}.md": "\n\n".join([*page(), NOTE]) + "\n"
        for page in (commands, keys, python)
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
