import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from saddlepath_proto import codec
from saddlepath_proto.v1.array_pb2 import Array

any_array = arrays.arrays(
    st.sampled_from(["<f8", ">f8", "<i8", "?"]),
    arrays.array_shapes(min_dims=0, max_dims=3, min_side=0),
)


@given(st.dictionaries(st.text(max_size=4), any_array, max_size=3), st.integers(1, 400))
def test_any_arrays_survive_any_piece_size(values, piece_bytes):
    sent = {
        name: codec.Labelled(x.T, [tuple(map(str, range(size))) for size in x.T.shape])
        for name, x in values.items()
    }
    messages = list(codec.encode_in_pieces(sent, piece_bytes))
    wire = [Array.FromString(x.SerializeToString()) for pieces in messages for x in pieces]
    received = codec.decode(wire)
    assert all(sum(len(x.data) for x in pieces) <= piece_bytes for pieces in messages)
    assert received.keys() == sent.keys()
    for name, (array, labels) in received.items():
        np.testing.assert_array_equal(array, sent[name].values)
        assert (array.shape, labels) == (sent[name].values.shape, sent[name].labels)


@pytest.mark.parametrize(
    "damage",
    [
        {"data": b"short"},
        {"element_type": 0},
        {"axes": [Array.Axis(size=-1), Array.Axis(size=-2)]},
        {"axes": [Array.Axis(size=2, labels=["one"])]},
        {"axes": [Array.Axis(size=0), Array.Axis(size=2**62)], "data": b""},
    ],
)
def test_damaged_arrays_are_refused(damage):
    whole = {"element_type": 1, "axes": [Array.Axis(size=2)], "data": bytes(16)}
    assert codec.decode([Array(name="x", **whole)])["x"].values.shape == (2,)
    with pytest.raises(codec.CodecError, match="'x'"):
        codec.decode([Array(name="x", **whole | damage)])
