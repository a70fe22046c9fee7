"""Let the study file's schema take ``{ choice = "NAME" }`` wherever a study does."""

from __future__ import annotations

from typing import Any

Schema = dict[str, Any]

_VARYING = (
    "channels",
    "events",
    "conditions",
    "contrasts",
    "epochs",
    "pipeline",
    "compare",
    "features",
)
_USERS_TABLES = "where", "rename", "bipolar", "weights"
_ANNOTATIONS = "description", "default"
_CHOICE: Schema = {"$ref": "#/definitions/choice"}
_LABEL: Schema = {"anyOf": [{"type": ["number", "string"]}, {"const": False}]}
_LABELS: Schema = {"type": "array", "items": _LABEL, "minItems": 1, "uniqueItems": True}
_COMBINATION: Schema = {
    "type": "object",
    "minProperties": 1,
    "additionalProperties": {"anyOf": [_LABEL, _LABELS]},
}


def with_choices(study: Schema, bases: list[str]) -> Schema:
    """Return a study's schema with choices. `bases` are the definitions of the kinds of method.

    Data, statistics and subjects take no choice, so they use copies of the definitions, whose
    names start with ``fixed-``.
    """
    plain, definitions = study["definitions"], dict[str, Schema]()

    def fixed(schema: Any) -> Any:
        if isinstance(schema, list):
            return [fixed(item) for item in schema]
        if not isinstance(schema, dict):
            return schema
        own = {key: fixed(item) for key, item in schema.items()}
        if str(own.get("$ref")).startswith("#/definitions/"):
            name = _name(own)
            if f"fixed-{name}" not in definitions:
                definitions[f"fixed-{name}"] = {}  # A definition may refer to itself.
                definitions[f"fixed-{name}"] = fixed(plain[name])
            own["$ref"] = f"#/definitions/fixed-{name}"
        return own

    tables = {
        name: _inside(table) if name in _VARYING else fixed(table)
        for name, table in study["properties"].items()
    }
    definitions |= {name: _inside(schema) for name, schema in plain.items()}
    for base in bases:
        forms = definitions[base]["anyOf"]
        forms.append(_chosen_method([definitions[_name(f)] for f in forms if "$ref" in f]))
    compare = definitions["Compare"]
    compare["properties"]["without"] = {
        "description": "Combinations to leave out, each a table of labels.",
        "anyOf": [{"type": "array", "items": _COMBINATION}, _COMBINATION],
    }
    compare["additionalProperties"] = {
        "description": "A choice: a list of numbers, names or false, or a table by label.",
        "anyOf": [_LABELS, {"type": "object", "minProperties": 1, "not": {"required": ["use"]}}],
    }
    definitions["choice"] = {
        "type": "object",
        "properties": {"choice": {"type": "string", "description": "A key of [compare]."}},
        "required": ["choice"],
        "additionalProperties": False,
    }
    return {**study, "properties": tables, "definitions": definitions}


def _name(reference: Schema) -> str:
    return str(reference["$ref"].split("/")[-1])


def _or_choice(schema: Any) -> Any:
    if not isinstance(schema, dict):
        return schema
    notes = {key: schema[key] for key in _ANNOTATIONS if key in schema}
    rest = {key: part for key, part in schema.items() if key not in notes}
    return {**notes, "anyOf": [_inside(rest), _CHOICE]}


def _inside(schema: Schema) -> Schema:
    """Let each value within a table or list be a choice."""
    own = dict(schema)
    if "anyOf" in own:
        own["anyOf"] = [_inside(form) for form in own["anyOf"]]
    if "properties" in own:
        own["properties"] = {
            name: _inside(part) if name in (*_USERS_TABLES, "use") else _or_choice(part)
            for name, part in own["properties"].items()
        }
    for key in {"items", "additionalProperties"} & own.keys():
        parts = own[key]
        own[key] = list(map(_or_choice, parts)) if isinstance(parts, list) else _or_choice(parts)
    return own


def _chosen_method(methods: list[Schema]) -> Schema:
    """Describe a table whose ``use`` is a choice. Any method of the kind may own its other keys."""
    forms: dict[str, list[Schema]] = {}
    for method in methods:
        for name, part in method["properties"].items():
            if part not in forms.setdefault(name, []):
                forms[name].append(part)
    return {
        "type": "object",
        "properties": {name: {"anyOf": parts} for name, parts in forms.items()} | {"use": _CHOICE},
        "required": ["use"],
        "additionalProperties": False,
    }
