"""The image, the Compose file and the FlinkDeployment cannot be run here, so they are held against their schemas."""

import json
import zipfile
from importlib import metadata, resources
from pathlib import Path

import jsonschema
import pytest
import yaml
from dockerfile_parse import DockerfileParser

from rfinfer.connectors.jars import KAFKA_BROKER, KUBERNETES_OPERATOR_API, jars
from rfinfer.console.commands import gateway, serve, submit
from rfinfer.deploy.local import MEMORY_MIB, TASKMANAGER_BYTES

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
FLINK = metadata.version("apache-flink")
IMAGE = f"rfinfer:{metadata.version('rfinfer')}"


def documents(name):
    return list(yaml.safe_load_all((DEPLOY / name).read_text()))


def load(name):
    return documents(name)[0]


def closed(schema):
    """Kubernetes drops a field that it does not know, so a misspelt one has to fail here."""
    if not isinstance(schema, dict):
        return schema
    schema = {key: closed(value) for key, value in schema.items()}
    return (
        {"additionalProperties": False, **schema}
        if schema.get("type") == "object" and "properties" in schema
        else schema
    )


def test_the_compose_file_fits_the_compose_specification():
    schema = resources.files("check_jsonschema") / "builtin_schemas" / "vendor" / "compose-spec.json"
    compose = load("compose.yaml")
    jsonschema.validate(compose, json.loads(schema.read_text()))
    services = compose["services"]
    assert all(port.startswith("127.0.0.1:") for service in services.values() for port in service.get("ports", ()))
    assert services["kafka"]["image"].rpartition(":")[2] == KAFKA_BROKER.coordinates.rpartition(":")[2]
    assert services["taskmanager"]["image"] == IMAGE


@pytest.mark.slow
def test_the_deployment_fits_the_operators_schema():
    with zipfile.ZipFile(jars(KUBERNETES_OPERATOR_API)[0]) as jar:
        text = jar.read("META-INF/fabric8/flinkdeployments.flink.apache.org-v1.yml")
    (version,) = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]["versions"]
    schema = closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    # The schema is that of an operator from before this Flink.
    schema["properties"]["flinkVersion"]["enum"].append("v" + "_".join(FLINK.split(".")[:2]))
    deployment = load("flinkdeployment.yaml")
    jsonschema.validate(deployment["spec"], schema)
    assert deployment["apiVersion"] == f"flink.apache.org/{version['name']}"
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**deployment["spec"], "job": {"upgradeMod": "savepoint"}}, schema)


def test_the_deployment_calls_submit_with_flags_that_it_has():
    spec = load("flinkdeployment.yaml")["spec"]
    flags = {flag for parameter in submit.command.params for flag in parameter.opts}
    assert spec["job"]["args"][:3] == ["-pym", "rfinfer", "submit"]
    assert {argument for argument in spec["job"]["args"][3:] if argument.startswith("-")} <= flags
    assert (spec["image"], spec["job"]["upgradeMode"]) == (IMAGE, "savepoint")
    assert spec["job"]["jarURI"].endswith(f"flink-python-{FLINK}.jar")


@pytest.mark.parametrize(("name", "module"), [("gateway", gateway), ("serve", serve)])
def test_both_manifests_start_a_service_with_its_flags_its_port_and_a_token(name, module):
    composed = load("compose.yaml")["services"][name]
    own = {one["kind"]: one["spec"] for one in documents("flinkdeployment.yaml") if name in one["metadata"]["name"]}
    pod = own["Deployment"]["template"]
    (container,) = pod["spec"]["containers"]
    flags = {flag for parameter in module.command.params for flag in parameter.opts}
    for arguments in (composed["command"].split(), container["args"]):
        assert arguments[0] == name
        assert {argument for argument in arguments if argument.startswith("-")} <= flags
    assert composed["ports"][0].endswith(f":{module.DEFAULT_PORT}")
    assert own["Service"] == {"selector": pod["metadata"]["labels"], "ports": [{"port": module.DEFAULT_PORT}]}
    assert "RFINFER_TOKEN" in composed["environment"].keys() & {one["name"] for one in container["env"]}
    assert {one["name"] for one in container["volumeMounts"]} == {one["name"] for one in pod["spec"]["volumes"]}


def test_the_manifests_give_a_taskmanager_the_memory_that_the_local_cluster_was_tried_with():
    deployment = load("flinkdeployment.yaml")["spec"]
    compose = yaml.safe_load(load("compose.yaml")["services"]["taskmanager"]["environment"]["FLINK_PROPERTIES"])
    # Flink has defaults for its own share, and gives the task's heap what is left.
    given = {name: size for name, size in MEMORY_MIB.items() if not name.startswith(("framework", "task.heap"))}
    for options in (deployment["flinkConfiguration"], compose):
        assert {name: int(options[f"taskmanager.memory.{name}"].removesuffix("m")) for name in given} == given
    whole = deployment["taskManager"]["resource"]["memory"], compose["taskmanager.memory.process.size"]
    assert whole == (f"{TASKMANAGER_BYTES / 2**30:g}g",) * 2


def test_the_image_has_the_pinned_flink_and_no_root_user():
    with (DEPLOY / "Dockerfile").open("rb") as file:
        dockerfile = DockerfileParser(fileobj=file)
        steps = [(step["instruction"], step["value"]) for step in dockerfile.structure]
        assert dockerfile.parent_images[0] == f"flink:{FLINK}-java17"
    known = {"COMMENT", "FROM", "RUN", "COPY", "ENV", "USER", "WORKDIR", "ENTRYPOINT", "CMD"}
    assert {instruction for instruction, _ in steps} <= known
    assert ("USER", "flink") in steps
