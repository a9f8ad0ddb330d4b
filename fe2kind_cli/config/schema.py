"""A JSON Schema of configs, for editors."""

import ast
import inspect
import itertools
import textwrap
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from fe2kind_cli.config.model import Config
from fe2kind_cli.config.sweeps import Range
from fe2kind_cli.registry import PROBLEMS, SOLVERS, Registry
from fe2kind_cli.settings import Settings

Schema = dict[str, Any]


def _descriptions(model: type) -> dict[str, str]:
    """The text under each of a class's own fields. pydantic could read it, but would do so at every start."""
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(model))).body
    except (OSError, TypeError, SyntaxError):
        return {}
    found = {}
    for pair in itertools.pairwise(getattr(definition, "body", ())):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = inspect.cleandoc(text)
    return found


class _Described(GenerateJsonSchema):
    def model_schema(self, schema: Any) -> Schema:
        found, model = super().model_schema(schema), schema["cls"]
        for base in (base for base in model.__mro__ if issubclass(base, Settings)):
            for name, text in _descriptions(base).items():
                if field := model.model_fields.get(name):
                    found["properties"][field.alias or name].setdefault("description", text)
        return found


def _loosened(node: Any) -> Any:
    """Allow what the loader allows: a formula for any number."""
    if isinstance(node, list):
        return [_loosened(item) for item in node]
    if not isinstance(node, dict):
        return node
    loose = {key: _loosened(value) for key, value in node.items()}
    return loose | {"type": ["number", "string"]} if node.get("type") in ("number", "integer") else loose


def _schema_of(model: type[Settings], definitions: Schema) -> Schema:
    schema: Schema = _loosened(model.model_json_schema(schema_generator=_Described))
    definitions |= schema.pop("$defs", {})
    return schema


def _choice(registry: Registry[Any], extra: Schema, definitions: Schema) -> Schema:
    options: list[Schema] = [{"enum": registry.names()}]
    for name in registry.names():
        schema = _schema_of(registry[name], definitions)
        options.append(schema | {"properties": {"name": {"const": name}} | extra | schema["properties"]})
    return {"anyOf": options}


def config_schema() -> Schema:
    definitions: Schema = {}
    schema = _schema_of(Config, definitions)
    definitions["Problem"] = _choice(PROBLEMS, {}, definitions)
    definitions["Solver"] = _choice(SOLVERS, {"label": {"type": ["string", "number"]}}, definitions)
    definitions["Solver"]["anyOf"].append({"const": "auto"})
    axis = {"anyOf": [{"type": ["array", "string", "number"]}, _schema_of(Range, definitions)]}
    for study in (schema, definitions["Study"]):
        study["properties"] |= {
            "problem": {"$ref": "#/$defs/Problem"},
            "solver": {"$ref": "#/$defs/Solver"},
            "solvers": {"type": "array", "items": {"$ref": "#/$defs/Solver"}},
            "sweep": {"type": "object", "additionalProperties": axis},
        }
    # Short forms: a number for a list of one, a bare name for a distribution, and a path for a table.
    for key in ("mean", "sd", "low", "high"):
        definitions["Distribution"]["properties"][key] = {"type": ["number", "string", "array", "null"]}
    for name in ("Distribution", "TrainingData"):
        definitions[name] = {"anyOf": [{"type": "string"}, definitions[name]]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "title": "fe2kind config",
        "$defs": definitions,
    }
