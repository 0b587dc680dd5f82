import os
from pathlib import Path

import jsonschema
import pytest
import yaml
from helpers import EXAMPLES, ROOT

CLAIM, CLUSTER = yaml.safe_load_all((EXAMPLES / "kuberay.yaml").read_text())


def closed(schema):
    """Kubernetes refuses a field that a schema does not list, and JSON Schema would pass it."""
    if not isinstance(schema, dict):
        return schema
    inner = {key: closed(it) for key, it in schema.items()}
    return (
        inner | {"additionalProperties": False}
        if schema.get("type") == "object" and "properties" in schema
        else inner
    )


@pytest.mark.skipif(
    "KUBERAY_CRD" not in os.environ, reason="it names KubeRay's ray.io_rayclusters.yaml"
)
def test_it_fits_kuberays_schema():
    versions = yaml.safe_load(Path(os.environ["KUBERAY_CRD"]).read_text())["spec"]["versions"]
    [schema] = (closed(it["schema"]["openAPIV3Schema"]) for it in versions if it["name"] == "v1")
    jsonschema.validate(CLUSTER, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(CLUSTER | {"spec": CLUSTER["spec"] | {"misspelt": 1}}, schema)


def test_it_describes_our_image_and_keeps_results_on_the_claim():
    spec = CLUSTER["spec"]
    assert f"ray=={spec['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()
    head = spec["headGroupSpec"]["template"]["spec"]
    assert f"--uid {head['securityContext']['runAsUser']} " in (ROOT / "Dockerfile").read_text()
    assert head["volumes"][0]["persistentVolumeClaim"]["claimName"] == CLAIM["metadata"]["name"]
