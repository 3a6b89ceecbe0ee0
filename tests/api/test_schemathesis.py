"""Generated requests, valid and not, to every route of a daemon on the bench. SPINWELL_EXAMPLES sets how many."""

import json
import os
from collections import Counter

import pytest
import requests
import schemathesis
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from hardware_sim.bench import Bench
from tests.support.rigs import PATIENCE_S, QUICK, daemon_on, ended_run

EXAMPLES = int(os.environ.get("SPINWELL_EXAMPLES", "5"))
CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


def with_each_modes_settings(description, modes):
    """The API calls `settings` any object, which generated requests would never get past."""
    schemas = description["components"]["schemas"]
    request, variants = schemas["RunRequest"], []
    for mode in modes:
        prefix = f"#/components/schemas/{mode['name']}-"
        own = json.loads(json.dumps(mode["settings"]).replace("#/$defs/", prefix))
        schemas |= {f"{mode['name']}-{name}": part for name, part in own.pop("$defs", {}).items()}
        properties = {"mode": {"enum": [mode["name"]]}, "settings": own, "name": request["properties"]["name"]}
        variants.append(request | {"properties": properties, "required": ["mode", "settings"]})
    schemas["RunRequest"] = {"anyOf": [request, *variants]}
    return description


@pytest.mark.filterwarnings("ignore::hypothesis.errors.HypothesisWarning")
def test_no_request_crashes_hangs_or_gets_an_undocumented_answer(tmp_path):
    with Bench() as bench, daemon_on(bench, tmp_path) as (daemon, http), requests.Session() as session:
        session.trust_env = False
        bench.clock.speed = 10
        run_id = http.post("/runs", json={"settings": QUICK}).json()["id"]
        ended_run(http)
        bench.clock.speed = 1  # an idle bench costs least so
        real = {"run_id": run_id, "number": http.get(f"/runs/{run_id}/records").json()[0]["number"]}
        description = with_each_modes_settings(http.get(f"{daemon.url}/openapi.json").json(), http.get("/modes").json())
        statuses = Counter()

        def send(case, aimed):
            if aimed:  # a made-up id only ever finds the 404
                case.path_parameters |= {key: real[key] for key in case.path_parameters.keys() & real.keys()}
            reply = case.call(base_url=daemon.url, session=session, timeout=PATIENCE_S, allow_redirects=False)
            case.validate_response(reply, checks=CHECKS)
            statuses[reply.status_code] += 1
            if case.method.upper() == "POST" and reply.status_code < 300:  # back to rest, so the next is not just a 409
                status = http.get("/status").json()
                if status["run"] and not status["run"]["outcome"]:
                    http.post(f"/runs/{status['run']['id']}/abort").raise_for_status()
                if status["stopped"]:
                    http.post("/alarms/emergency_stop/acknowledge").raise_for_status()

        operations = [found.ok() for found in schemathesis.openapi.from_dict(description).get_all_operations()]
        for operation in operations:
            modes = list(GenerationMode) if operation.body or operation.query else [GenerationMode.POSITIVE]
            cases = st.one_of(operation.as_strategy(generation_mode=mode) for mode in modes)
            examples = EXAMPLES * (4 if operation.body else 1)
            limit = settings(max_examples=examples, phases=[Phase.generate])  # the daemon has state, so no shrinking
            limit(given(cases, st.sampled_from([True, True, False]))(send))()

        print(f"{len(operations)} operations, {statuses.total()} requests: {dict(statuses)}")
        assert min(statuses[200], statuses[404], statuses[422]) >= 5
        assert http.post("/stop").is_success
        assert not bench.generator.output_on
        assert http.get(f"/runs/{run_id}/results").is_success
