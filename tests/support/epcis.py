"""Checks on an EPCIS document."""

import io
import json

import jsonschema

from rfinfer.connectors.epcis import write_epcis


def document_of(output, **options):
    file = io.StringIO()
    write_epcis(output, file, **options)
    return json.loads(file.getvalue())


def validate(document, shared_data):
    schema = json.loads((shared_data / "gs1" / "EPCIS-JSON-Schema.json").read_text())
    jsonschema.Draft7Validator(schema, format_checker=jsonschema.FormatChecker(["uri", "date-time"])).validate(document)


def replayed_containment(document):
    """Each child's parent after all events, none of which may add a packed child or delete one that is elsewhere."""
    parents = {}
    for event in document["epcisBody"]["eventList"]:
        for child in event.get("childEPCs", ()):
            if event["action"] == "ADD":
                assert child not in parents
                parents[child] = event["parentID"]
            else:
                assert parents.pop(child) == event["parentID"]
    return parents


def final_containment(events, uri_of):
    last = dict(zip(events["tag_id"].to_pylist(), events["container"].to_pylist(), strict=True))
    return {uri_of(tag_id): uri_of(container) for tag_id, container in last.items() if container}
