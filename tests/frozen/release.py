"""A frozen release's folder, and how its files are kept."""

import gzip
import json
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

HERE = Path(__file__).parent


def libraries():
    """Simulated numbers repeat exactly only under the same versions of these."""
    return {name: version(name) for name in ("numpy", "scipy")}


def read_text(path):
    content = path.read_bytes()
    return (gzip.decompress(content) if path.suffix == ".gz" else content).decode()


def write_text(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    content = text.encode()
    path.write_bytes(gzip.compress(content, mtime=0) if path.suffix == ".gz" else content)


@dataclass(frozen=True)
class Release:
    folder: Path

    def __str__(self):
        return self.folder.name

    def text(self, name):
        return read_text(self.folder / name)

    def has(self, name):
        return (self.folder / name).exists()

    def read(self, name):
        return json.loads(self.text(name))

    def write(self, name, content):
        if not isinstance(content, str):
            content = json.dumps(content, indent=None if name.endswith(".gz") else 1) + "\n"
        write_text(self.folder / name, content)

    def names(self, subfolder):
        return sorted(path.name.partition(".")[0] for path in (self.folder / subfolder).iterdir())

    @property
    def facts(self):
        return self.read("release.json")


RELEASES = sorted((Release(path.parent) for path in HERE.glob("*/release.json")), key=str)


def each(subfolder):
    return [(release, name) for release in RELEASES for name in release.names(subfolder)]
