import json
from io import BytesIO

import pytest

from app.formats import bundle_file
from app.formats.bundle_file import NotABundle, read_bundle

BUNDLE = {
    "format": 12345,
    "seed": "Zo\u00eb",
    "trail": [{"number": n, "x": [1.5]} for n in range(9)],
}


def read(content):
    bundle = read_bundle(BytesIO(content), BUNDLE)
    return bundle | {"trail": list(bundle["trail"])}


@pytest.mark.parametrize("chunk", [1, 7, 2**20])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_bundle_reads_the_same_however_it_was_saved(monkeypatch, chunk, encoding, order):
    monkeypatch.setattr(bundle_file, "_CHUNK_CHARACTERS", chunk)
    text = json.dumps(dict([*BUNDLE.items()][::order]), indent=1, ensure_ascii=False)
    assert read(text.replace("\n", "\r\n").encode(encoding)) == BUNDLE


def test_the_trail_is_not_read_until_it_is_gone_through(monkeypatch):
    monkeypatch.setattr(bundle_file, "_CHUNK_CHARACTERS", 64)
    file = BytesIO(json.dumps(BUNDLE | {"trail": [{}] * 10**5}).encode())
    trail = read_bundle(file, BUNDLE)["trail"]
    assert (next(trail), file.tell() < 10**5) == ({}, True)


@pytest.mark.parametrize(
    "harm",
    [
        lambda text: text[:-1],
        lambda text: text[:60],
        lambda text: f"{text} {{}}",
        lambda text: f"[{text}]",
        lambda text: f'{text[:-1]}, "seed": "other"}}',
        lambda text: text.replace('"seed"', '"format": 1, "seed"'),
        lambda text: text.replace('"x"', '"number"'),
        lambda text: text.replace("}, {", "} {"),
        lambda text: text.replace("}]", "},]"),
        lambda _: "",
    ],
)
def test_anything_but_one_unambiguous_object_is_refused(harm):
    with pytest.raises(NotABundle):
        read(harm(json.dumps(BUNDLE)).encode())
