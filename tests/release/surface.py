"""What programs, scripts and study files can depend on, as plain data.

`python -m tests.release.surface` prints it, which is how a release's surface.json is made.
"""

import dataclasses
import inspect
import json

import typer

import sstnet
from sstnet import cli, cube
from sstnet.experiments import simulator
from sstnet.experiments.settings import ReproduceSettings
from sstnet.sources import sample

SECTIONS = [name for name in sstnet.Study.model_fields if name not in ("name", "join", "map")]
BUILT_IN = (
    *("north-pacific", "tropical-pacific", "north-atlantic", "indian-ocean"),
    *("equatorial-pacific-oisst", "north-pacific-seasons", "north-pacific-enso"),
    "teleconnections",
)
VARIANTS = {
    "unnamed": {},
    **{name: {"variant": name} for name in ("local", "published", "seasonal", "lagged")},
}
DOCUMENTED = {
    simulator: ("draw_truth", "load_truth", "simulate", "Truth"),
    sample: ("open_sample",),
    cube: ("build_cube", "load_cube", "save_cube"),
}


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """The public attributes that sstnet gives a class, with the parameters of its methods."""
    names = {
        name
        for base in kind.__mro__
        if base.__module__.startswith("sstnet")
        for name in vars(base)
        if not name.startswith(("_", "model_")) or name == "__init__"
    }
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = {name: getattr(kind, name, None) for name in names}
    return {name: parameters(x) if inspect.isfunction(x) else [] for name, x in found.items()}


def python_names():
    public = {name: getattr(sstnet, name) for name in sstnet.__all__}
    for module, names in DOCUMENTED.items():
        public |= {f"{module.__name__}.{name}": getattr(module, name) for name in names}
    found = {}
    for name, thing in public.items():
        if inspect.isclass(thing):
            found[name] = []
            found |= {f"{name}.{key}": each for key, each in members(thing).items()}
        elif callable(thing):
            found[name] = parameters(thing)
    return found


def commands():
    """Each command's arguments by position, and its options by flag, with their defaults."""
    group = typer.main.get_command(cli.app)
    found = {}
    for name, command in {"sstnet": group, **group.commands}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        found[f"{name} arguments"] = [each.required for each in arguments]
        for option in (each for each in command.params if each not in arguments):
            traits = [option.is_flag, option.multiple, option.required, option.default]
            found |= {f"{name} {flag}": traits for flag in option.opts}
    return found


def study_keys():
    """Each key's default in a study of each released variant, and the built-in studies' keys."""
    studies = {
        f"variant {variant}": sstnet.Study(source={"path": "given"}, model=model)
        for variant, model in VARIANTS.items()
    }
    studies |= {name: sstnet.load_study(name) for name in BUILT_IN}
    tables = {name: study.tables(*SECTIONS) for name, study in studies.items()}
    bare = (getattr(studies["variant unnamed"], section) for section in SECTIONS)
    tables["class"] = {
        kind.section: {key: field.default for key, field in kind.model_fields.items()}
        for kind in (*map(type, bare), ReproduceSettings)
    }
    return {
        f"{name}: {section}.{key}": value
        for name, sections in tables.items()
        for section, keys in sections.items()
        for key, value in keys.items()
    }


def surface():
    found = {"python": python_names(), "commands": commands(), "study": study_keys()}
    return json.loads(json.dumps(found, default=str))


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(entries.items()))
        + "\n}"
        for part, entries in surface().items()
    )
    print("{" + ",\n".join(parts) + "}")
