"""Print the public API of the `haltstate` that is on the path, as JSON."""

import enum
import inspect
import json

import haltstate

PROTOCOLS = {"__enter__", "__exit__", "__aenter__", "__aexit__", "__iter__", "__next__", "__aiter__", "__anext__"}


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # A constructor inherited from a built-in type.
        return []
    return [
        f"{each.kind.name} {each.name}" + ("" if each.default is each.empty else f"={each.default!r}") for each in found
    ]


def describe(thing):
    if isinstance(thing, enum.Enum):
        return {"kind": f"value {thing.value!r}"}
    if callable(thing):
        return {"kind": "async" if inspect.iscoroutinefunction(thing) else "call", "parameters": parameters(thing)}
    return {"kind": "attribute"}


def members(cls):
    built_in = [base for base in cls.__mro__ if base.__module__ in ("builtins", "enum")]
    names = {name for name in dir(cls) if not name.startswith("_") or name in PROTOCOLS}
    names -= {name for base in built_in for name in (*dir(base), *vars(base))}
    owner = cls() if cls is haltstate.Topics else cls  # Its attributes exist only on an instance.
    names |= {name for name in vars(owner) if not name.startswith("_")}
    found = {name: describe(getattr(owner, name)) for name in names}
    return found | {f"<{base.__name__}>": {"kind": "base"} for base in built_in if base is not object}


if __name__ == "__main__":
    api = {}
    for name in haltstate.__all__:
        thing = getattr(haltstate, name)
        api[name] = {"kind": "enum"} if isinstance(thing, enum.EnumType) else describe(thing)
        if isinstance(thing, type):
            api |= {f"{name}.{member}": description for member, description in members(thing).items()}
    print(json.dumps({"file": haltstate.__file__, "api": api}))
