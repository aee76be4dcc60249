"""The shortcut gives what decoding gives."""

from pathlib import Path

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.bags.extraction import CODES, Extractor
from sm_filter_ros.logs.bags.message_types import Decoder
from sm_filter_ros.logs.bags.storage.base import Connection
from sm_filter_ros.logs.bags.writer import build, header
from sm_filter_ros.signals.fields import header_stamp, stored_reader
from sm_filter_ros.signals.names import Signal

KIND = "my_msgs/msg/Mixed"
DEFINITION = (
    "std_msgs/Header header\nstring[] name\nuint8 flag\nfloat64[] position\ngeometry_msgs/Point32[] points\n"
    + "".join(f"{name} a_{name}\n{name}[] some_{name}\n" for name in CODES)
    + "float32[2] pair\nstring note\nfloat64 last\n"
)
FIELDS = ["position[ab]", "position[2]", "points[1].y", "pair[1]", "last", "last", "header.stamp.sec"]
FIELDS += [path for name in CODES for path in (f"a_{name}", f"some_{name}[0]")]


def test_messages_of_changing_form_give_the_decoded_values(monkeypatch):
    store = get_typestore(Stores.LATEST)
    store.register(get_types_from_msg(DEFINITION, KIND))
    decoder = Decoder(
        Connection(
            topic="/t", type=KIND, encoding="cdr", definition=store.generate_msgdef(KIND, ros_version=2)[0]
        ),
        Path(),
    )
    readers = [stored_reader(Signal("/t", field)) for field in FIELDS]
    extract, decode, decoded = Extractor(decoder, readers), decoder.decode, []
    monkeypatch.setattr(decoder, "decode", lambda raw: decoded.append(raw) or decode(raw))
    random = np.random.default_rng(0)
    for k in range(600):
        form = np.random.default_rng(k % 20)
        names = form.permutation(["ab", "ba", "cd"])[: form.integers(4)].tolist()
        fields = {
            "header": header(int(random.integers(2**60)), "f" * form.integers(3)),
            "name": names,
            "position": random.choice([1.5, -2, np.nan, np.inf], len(names) * form.integers(2)),
            "points": [{"y": random.normal()} for _ in range(form.integers(3))],
            "pair": random.normal(size=2),
            "last": random.normal(),
        }
        for name, code in CODES.items():
            fields[f"a_{name}"] = int(random.integers(-100 * code.islower(), 100))
            fields[f"some_{name}"] = random.integers(-100, 100, form.integers(3)).astype(np.dtype(code))
        raw = bytes(store.serialize_cdr(build(store, KIND, fields), KIND, little_endian=k % 20 != 7))
        message = decode(raw)
        assert repr(extract(raw)) == repr((header_stamp(message), [read(message) for read in readers]))
    assert len(decoded) == 19 + 600 // 20  # once for each form, and each big-endian message
    with pytest.raises(LogError):
        extract(raw[:-1])
