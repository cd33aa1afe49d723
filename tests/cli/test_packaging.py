"""The package away from the checkout, and the container's steps without a container."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest
import yaml

from tests.support.api import Api
from tests.support.data import ROOT
from tests.support.process import Server

DOCKERFILE = [
    line.split(None, 1) for line in (ROOT / "Dockerfile").read_text().splitlines() if line
]


def steps(instruction):
    return [rest for word, rest in DOCKERFILE if word == instruction]


def run(*command, **options):
    subprocess.run(command, check=True, capture_output=True, **options)


def copy_as_the_dockerfile_does(source):
    source.mkdir()
    for step in steps("COPY"):
        for name in step.split()[:-1]:
            assert f"!{name}\n" in (ROOT / ".dockerignore").read_text()
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__py*"))
            else:
                shutil.copy(ROOT / name, source)


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_installed_package_serves_a_trial_away_from_the_checkout(origin, tmp_path):
    source, home = tmp_path / "source", tmp_path / "venv"
    copy_as_the_dockerfile_does(source)
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source)
        [package] = tmp_path.glob("*.whl")
    else:
        author = ("-c", "user.name=test", "-c", "user.email=test@example.org")
        for step in (("init",), ("add", "."), (*author, "commit", "--message", "test")):
            run("git", *step, cwd=source)
        package = f"git+{source.as_uri()}"
    # Our libraries are lent by path, which leaves out the link to the checkout among them.
    venv.create(home)
    [site] = home.glob("lib/*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    run(home / "bin" / "python", "-m", "pip", "install", *options, package, cwd=tmp_path)
    shutil.rmtree(source)
    assert (site / "app" / "_migrations" / "env.py").exists()

    [program, command, *_] = json.loads(steps("CMD")[0])
    with Server(None, command=[home / "bin" / program, command], cwd=tmp_path) as server:
        api = Api(server.url)
        trial = api.trial()
        trial.fill(25)
        trial.complete()
        assert trial.get("report.pdf").content.startswith(b"%PDF")
        assert "<svg" in trial.get("report.html").text
        assert api.get("/assets/swagger-ui-bundle.js").is_success
        assert api.get("/console/static/console.css").is_success
        assert "Your personal key" in api.get("/console/sign-in").text
        check = json.loads(steps("HEALTHCHECK")[0].partition("CMD")[2])
        port = server.url.rpartition(":")[2]
        probe = [sys.executable, *(part.replace("8000", port) for part in check[1:])]
        run(*probe)
    assert subprocess.run(probe, capture_output=True).returncode == 1


def test_the_container_runs_as_no_root_and_compose_has_no_password_of_its_own():
    assert steps("USER") == ["lagwise"]
    compose = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    services = compose["services"]
    assert services["lagwise"]["env_file"] == ".env"
    settings = services["lagwise"]["environment"] | services["database"]["environment"]
    passwords = [value for name, value in settings.items() if "PASSWORD" in name]
    assert [value.partition("?")[0] for value in passwords] == ["${POSTGRES_PASSWORD:"] * 2
    assert services["database"]["volumes"][0].split(":")[0] in compose["volumes"]
