"""The study file's JSON Schema, made from the same classes that read the file.

It is draft 7, which editors know best.
"""

from __future__ import annotations

from typing import Any, get_args

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

import erpkit
from erpkit_tools.schema_choices import with_choices

Schema = dict[str, Any]
_BASES = (
    erpkit.Reader,
    erpkit.Preprocessor,
    erpkit.Reference,
    erpkit.Selector,
    erpkit.Estimator,
    erpkit.Feature,
    erpkit.Statistic,
)
_TABLES: dict[str, Any] = {
    name: field.annotation for name, field in erpkit.Study.model_fields.items()
}
Channels, Compare = _TABLES["channels"], _TABLES["compare"]
Condition = get_args(_TABLES["conditions"])[1]
STAGES = tuple(_TABLES["pipeline"].model_fields)
_NOTHING: Schema = {"not": {}}
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


def study_schema() -> Schema:
    """Return the schema of a study file that may use any installed method."""
    methods = {base: erpkit.installed_methods(base.kind) for base in _BASES}
    models = [
        erpkit.Study,
        Channels,
        Condition,
        *methods,
        *(cls for own in methods.values() for cls in own),
    ]
    found, whole = models_json_schema(
        [(model, "validation") for model in models],
        ref_template="#/definitions/{model}",
        schema_generator=_Generator,
    )
    references = {model: reference for (model, _), reference in found.items()}
    keys = {model: reference["$ref"].split("/")[-1] for model, reference in references.items()}
    definitions = whole["$defs"]
    for base, own in methods.items():
        bare = [cls.name for cls in own if definitions[keys[cls]]["required"] == ["use"]]
        forms = [references[cls] for cls in own] + [{"enum": bare}] * bool(bare)
        if base is erpkit.Feature:
            forms.append({"type": "string", "description": "The name of another feature."})
        definitions[keys[base]] = {"anyOf": forms or [_NOTHING]}
    steps = {"anyOf": [_list(references[erpkit.Preprocessor]), references[erpkit.Preprocessor]]}
    about = {"description": "Preprocessors for the average that this feature alone measures."}
    for cls in methods[erpkit.Feature]:
        definitions[keys[cls]]["properties"].setdefault("transform", steps | about)
    # A subject's table changes some parameters of a method, so none is required.
    changes = {
        cls: {key: part for key, part in definitions[keys[cls]].items() if key != "required"}
        for base in _BASES
        for cls in methods[base]
        if base is not erpkit.Statistic
    }
    study = definitions.pop(keys[erpkit.Study])
    rules = {key: part for key, part in definitions[keys[Condition]].items() if key != "required"}
    events = {"anyOf": [rules["properties"]["events"], rules]}
    study["properties"]["subjects"]["additionalProperties"] = _subject(
        changes, references[Channels], {"type": "object", "additionalProperties": events}
    )
    schema = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        **study,
        "title": "erpkit study file",
        "description": "Times are in seconds, frequencies in Hz and EEG amplitudes in µV.",
        "definitions": definitions,
    }
    return with_choices(schema, [keys[base] for base in _BASES])


def _subject(
    changes: dict[type[erpkit.Method], Schema], channels: Schema, conditions: Schema
) -> Schema:
    """Describe ``[subjects.ID]``. Any key may be the user's name for a feature."""
    spans = _list({**_list({"type": "number", "minimum": 0}), "minItems": 2, "maxItems": 2})
    feature = {"$ref": "#/properties/subjects/additionalProperties/additionalProperties"}
    named: dict[str, list[Schema]] = {}
    for cls, table in changes.items():
        if cls.kind != "feature" and cls.model_fields:
            named.setdefault(cls.name, [feature]).append(table)
    features = [table for cls, table in changes.items() if cls.kind == "feature"]
    return {
        "type": "object",
        "properties": {
            **{name: {"anyOf": tables} for name, tables in named.items()},
            **{place: {"type": "object"} for place in ("reader", "events", *STAGES, "features")},
            "channels": channels,
            "conditions": conditions,
            "bad_spans": {
                "description": "Stretches to leave out, in seconds, or a table of them by run.",
                "anyOf": [spans, {"type": "object", "additionalProperties": spans}],
            },
        },
        "additionalProperties": {"anyOf": features or [_NOTHING]},
    }


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _alternatives(table: Schema) -> Schema:
    """Describe a stage of ``[compare]``, given its table of label to alternative."""
    one = table["additionalProperties"]
    labelled = {**table, "minProperties": 1, "not": {"required": ["use"]}}
    return {"anyOf": [labelled, {**_list(one), "minItems": 1}, one]}


class _Generator(GenerateJsonSchema):
    """Describes settings as TOML gives them: with their shorthands, and with no null."""

    def generate_inner(self, schema: Any) -> Schema:
        # Pydantic leaves a bound under its own name if it follows a validator.
        own = super().generate_inner(schema)
        return {_BOUNDS.get(key, key): part for key, part in own.items()}

    def model_schema(self, schema: Any) -> Schema:
        table, cls = super().model_schema(schema), schema["cls"]
        if issubclass(cls, erpkit.Settings):
            for row in erpkit.parameters(cls):
                if row["description"] and row["name"] in table["properties"]:
                    text = row["description"].replace("``", "`")
                    table["properties"][row["name"]]["description"] = text
        if issubclass(cls, erpkit.Method):
            table["properties"] = {"use": {"const": cls.name}, **table["properties"]}
            table["required"] = ["use", *table.get("required", [])]
        if cls is Compare:
            stages = table["properties"].items()
            table["properties"] = {name: _alternatives(s["anyOf"][0]) for name, s in stages}
        return table

    def function_before_schema(self, schema: Any) -> Schema:
        """Take a validator that declares no input type to let one item and a list agree."""
        own = super().function_before_schema(schema)
        if "json_schema_input_schema" in schema or "properties" in own:
            return own
        items = own.get("items", own)
        one = items[0] if isinstance(items, list) else items
        forms = [own] if one is own else [own, one]
        if not isinstance(own.get("items"), dict):
            forms.append({**_list(one), "minItems": 1, "maxItems": 1})
        return {"anyOf": forms}

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Schema:
        own, default = self.generate_inner(schema["schema"]), schema.get("default")
        return (
            own if default is None or default == {} else {**own, "default": erpkit.plain(default)}
        )

    def tuple_schema(self, schema: Any) -> Schema:
        own = super().tuple_schema(schema)
        return {"items" if key == "prefixItems" else key: part for key, part in own.items()}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        """Let a plugin's own type take any value."""
        return {}
