"""Making a recorded request or command, and putting its answer in the form that is kept."""

import csv
import io
import json
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.process import lagwise

# Of a page or a binary file, only that it is one is kept.
_MARKS = {
    "text/html": b"</html>",
    "text/plain": b"lagwise_",
    "application/pdf": b"%%EOF",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": b"xl/workbook.xml",
}
_MOST_REPEATS = 300


def send(http, request):
    """With `until`, the request is repeated to get that status: this is how limits are reached."""
    options = {"json": request.get("json"), "data": request.get("form")}
    if "upload" in request:
        options["files"] = {"file": ("file.csv", request["upload"].encode())}
    options["headers"] = dict(request.get("headers", {}))
    if "key" in request:
        options["headers"]["Authorization"] = f"Bearer {request['key']}"
    for _ in range(_MOST_REPEATS):
        reply = http.request(request["method"], request["path"], **options)
        if reply.status_code == request.get("until", reply.status_code):
            break
    media = reply.headers["content-type"].partition(";")[0]
    return {"status": reply.status_code, "media": media, **_content(media, reply.content)}


def _content(media, content):
    if media in _MARKS:
        return {"opens": _MARKS[media] in content}
    if media == "text/csv":
        header, *rows = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""))
        return {"columns": {name: [row[at] for row in rows] for at, name in enumerate(header)}}
    return {"body": json.loads(content)}


def run(release, request, database_url):
    """The command runs in a folder that holds its `files` and, as bundle.json, its `bundle`."""
    files = dict(request.get("files", {}))
    if "bundle" in request:
        files["bundle.json"] = release.text(f"bundles/{request['bundle']}.json.gz")
    with TemporaryDirectory() as scratch:
        for name, text in files.items():
            Path(scratch, name).write_bytes(text.encode())
        done = lagwise(*request["arguments"], database_url=database_url, cwd=scratch)
    if done.stdout.startswith("{"):
        return {"exit_code": done.returncode, "body": json.loads(done.stdout)}
    if done.stdout.startswith(("Verified.", "NOT VERIFIED.")):
        return {"exit_code": done.returncode, "verdict": done.stdout.partition(".")[0]}
    return {"exit_code": done.returncode, "detail": done.stdout + done.stderr}
