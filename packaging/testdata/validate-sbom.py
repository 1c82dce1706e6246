"""Prints what the CycloneDX 1.6 schema, in the directory argv[1], finds wrong with standard input."""
import json
import pathlib
import sys

import jsonschema


def load(url):
    """Reads a schema from the directory, so that none is fetched."""
    return json.loads(pathlib.Path(sys.argv[1], url.rsplit("/", 1)[-1]).read_text())


schema = load("bom-1.6.schema.json")
resolver = jsonschema.RefResolver.from_schema(schema, handlers={"http": load, "https": load})
for error in jsonschema.Draft7Validator(schema, resolver=resolver).iter_errors(json.load(sys.stdin)):
    print(error.message)
