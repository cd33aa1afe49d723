"""The check of the client catches each kind of break, and passes each kind of addition."""

from types import SimpleNamespace

import pytest

import lagwise_client
from tests.frozen.client_surface import client_breaks, describe_client


def breaks(function):
    def described(enrol):
        return describe_client(SimpleNamespace(__all__=["enrol"], enrol=enrol))

    return client_breaks(described(lambda id, site=None, *, kit=1: None), described(function))


def test_a_new_optional_parameter_passes():
    assert breaks(lambda id, site=None, sex=None, *, age=None, kit=1, **more: None) == []


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda id, site=None: None, "kit is gone"),
        (lambda id, site=None, *, kit=2: None, "the default of kit changed"),
        (lambda id, site, *, kit=1: None, "the default of site changed"),
        (lambda id, sex=None, site=None, *, kit=1: None, "the position of site changed"),
        (lambda id, /, site=None, *, kit=1: None, "the kind of id changed"),
        (lambda id, site=None, *, age, kit=1: None, "age is new and required"),
    ],
)
def test_a_changed_signature_is_caught(function, words):
    assert breaks(function) == [f"enrol: {words}"]


@pytest.mark.parametrize(
    "name", ["Lagwise.__init__", "Trial.enrol", "Trial.id", "Participant.kit", "LagwiseError.code"]
)
def test_the_loss_of_a_method_a_field_or_an_attribute_is_caught(name):
    later = describe_client(lagwise_client)
    del later[name]
    assert client_breaks(describe_client(lagwise_client), later) == [f"{name} is gone"]
