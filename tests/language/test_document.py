import pytest

from torchheng import InputError
from torchheng.language.document import Document


@pytest.mark.parametrize("value", [0, 0.0, False, "", 5, "1 MHz"])
def test_a_key_below_a_bare_value_is_refused_and_the_value_is_kept(value):
    document = Document({"parameters": {"delta": value}}, {})
    with pytest.raises(InputError, match="parameters.delta is .* set it whole"):
        document.override("parameters.delta.range=[1, 3]")
    assert document.data == {"parameters": {"delta": value}}


@pytest.mark.parametrize("data", [{}, {"training": None}, {"training": {}}])
def test_a_key_below_an_empty_section_is_added(data):
    document = Document(data, {})
    document.override("training.restarts=3")
    assert document.data == {"training": {"restarts": 3}}
