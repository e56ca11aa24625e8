"""No route, field, flag, setting or name of a release may disappear, nor anything new be required."""

import copy

import pytest

from tests.releases import record
from tests.releases.surface import surface


@pytest.fixture(scope="module")
def now():
    return surface()


def facts(document):
    """A set of paths to all that the OpenAPI document offers, and one of paths to what a request must have."""
    offered, required = set(), set()

    def walk(schema, where, within=()):
        if "$ref" in schema:
            name = schema["$ref"].rpartition("/")[2]
            if name not in within:
                walk(document["components"]["schemas"][name], where, (*within, name))
            return
        offered.add(where)
        kinds = schema.get("type", [])
        offered.update((*where, f"<{kind}>") for kind in ([kinds] if isinstance(kinds, str) else kinds))
        offered.update((*where, f"={value}") for value in schema.get("enum", [schema.get("const")]) if value)
        if where[2] != "answer":
            required.update((*where, name) for name in schema.get("required", []))
        for name, member in schema.get("properties", {}).items():
            walk(member, (*where, name), within)
        for choice in (*schema.get("anyOf", []), *schema.get("oneOf", []), *schema.get("allOf", [])):
            walk(choice, where, within)
        for inner in ("items", "additionalProperties"):
            if isinstance(schema.get(inner), dict):
                walk(schema[inner], (*where, "*"), within)

    for route, operations in document["paths"].items():
        for method, operation in operations.items():
            offered.add((method, route))
            for parameter in operation.get("parameters", []):
                where = (method, route, parameter["in"], parameter["name"])
                walk(parameter.get("schema", {}), where)
                if parameter.get("required"):
                    required.add(where)
            for media_type, body in operation.get("requestBody", {}).get("content", {}).items():
                walk(body.get("schema", {}), (method, route, "body", media_type))
            for code, response in operation["responses"].items():
                offered.add((method, route, "answer", code))
                for body in response.get("content", {}).values():
                    walk(body.get("schema", {}), (method, route, "answer", code))
    return offered, required


def breaks(old, new):
    (offered, required), (offered_now, required_now) = facts(old["openapi"]), facts(new["openapi"])
    found = [f"gone: {fact}" for fact in offered - offered_now]
    found += [f"now required: {fact}" for fact in required_now - required if fact[:-1] in offered]
    found += [f"gone: the setting {name}" for name in old["settings"] if name not in new["settings"]]
    for command, flags in old["flags"].items():
        found += [f"gone: {command} {flag}" for flag in flags if flag not in new["flags"].get(command, [])]
    for package, names in old["python"].items():
        for name, parameters in names.items():
            present = new["python"].get(package, {}).get(name)
            if present is None or not takes_the_same_calls(parameters, present):
                found.append(f"gone or changed: {package}.{name}")
    return found


def takes_the_same_calls(old, new):
    positional, positional_now = ([name for name, by_position, _ in listed if by_position] for listed in (old, new))
    needed, needed_now = ({name for name, _, must in listed if must} for listed in (old, new))
    names_kept = {name for name, *_ in old} <= {name for name, *_ in new}
    return names_kept and positional_now[: len(positional)] == positional and needed_now <= needed


@pytest.mark.parametrize("release", record.releases(), ids=lambda folder: folder.name)
def test_a_program_written_against_a_release_still_works(release, now):
    assert breaks(record.read(release / "surface.json.gz"), now) == []


@pytest.mark.parametrize(
    "harm",
    [
        lambda s: s["openapi"]["paths"].pop("/v1/alarms"),
        lambda s: s["openapi"]["components"]["schemas"]["StreamStatus"]["properties"].pop("alarming"),
        lambda s: s["openapi"]["components"]["schemas"]["Mute"]["required"].append("reason"),
        lambda s: s["flags"]["serve"].remove("--port"),
        lambda s: s["settings"].remove("cache_bytes"),
        lambda s: s["python"]["detectors"].pop("Detector.retune"),
        lambda s: s["python"]["detectors"]["create"].reverse(),
    ],
)
def test_the_check_sees_a_break(harm, now):
    harmed = copy.deepcopy(now)
    harm(harmed)
    assert breaks(now, harmed) != []
