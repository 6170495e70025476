"""JSON Schema for editors, made from the same tables that read the files."""

from rigbus.parsing.scalars import Schema
from rigbus.protocol.yaml.grammar import PHASED, SEQUENCED
from rigbus.rig.reader_grammar import RIG_FORM

_DRAFT = "http://json-schema.org/draft-07/schema#"


def protocol_schema() -> Schema:
    definitions: Schema = {}
    return {
        "$schema": _DRAFT,
        "title": "rigbus protocol",
        "if": {"properties": {"version": {"const": 3}}, "required": ["version"]},
        "then": SEQUENCED.schema(definitions),
        "else": PHASED.schema(definitions),
        "definitions": definitions,
    }


def rig_schema() -> Schema:
    definitions: Schema = {}
    return {
        "$schema": _DRAFT,
        "title": "rigbus rig",
        "allOf": [RIG_FORM.schema(definitions)],
        "definitions": definitions,
    }
