"""The operations of the OpenAPI document, sent with their own examples."""

import json
from typing import NamedTuple

from tests.support.data import ROOT


class Operation(NamedTuple):
    method: str
    path: str
    spec: dict

    @property
    def name(self):
        return self.spec["operationId"]

    @property
    def content(self):
        return self.spec.get("requestBody", {}).get("content", {})

    @property
    def example(self):
        """The one that Swagger UI fills in: the only one, or the first of a list."""
        if self.named_examples:
            return next(iter(self.named_examples.values()))
        return self.content.get("application/json", {}).get("example")

    @property
    def named_examples(self):
        named = self.content.get("application/json", {}).get("examples", {})
        return {name: example["value"] for name, example in named.items()}

    def send(self, api, body=None, upload=b"", form=None, **in_path):
        """What is not given comes from the examples."""
        for parameter in self.spec.get("parameters", []):
            if parameter["in"] == "path":
                in_path.setdefault(parameter["name"], parameter["examples"]["example"]["value"])
        query = {x["name"]: x["example"] for x in self.spec.get("parameters", []) if "example" in x}
        request = {"json": body or self.example}
        if self.method in ("GET", "DELETE"):
            request["params"] = query if body is None else None
        if "multipart/form-data" in self.content:
            request = {"files": {"file": ("file.csv", upload)}, "data": form}
            request["params"] = query if body is None else None
        return api.http.request(self.method, self.path.format(**in_path), **request)


def operations(document=None):
    """In the order in which Swagger UI shows them."""
    document = document or json.loads((ROOT / "docs" / "openapi.json").read_text())
    found = [
        Operation(method.upper(), path, spec)
        for path, methods in document["paths"].items()
        for method, spec in methods.items()
    ]
    groups = [tag["name"] for tag in document["tags"]]
    return sorted(found, key=lambda operation: groups.index(operation.spec["tags"][0]))
