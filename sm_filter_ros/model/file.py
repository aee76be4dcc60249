"""The model file: two header lines, JSON, a zero byte, and the arrays. See docs/model-format.md."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sm_filter_ros.errors import ModelError
from sm_filter_ros.files import replacing
from sm_filter_ros.model import codec, limits
from sm_filter_ros.model.checking import require
from sm_filter_ros.model.migrations import migrate
from sm_filter_ros.model.schema import FORMAT, SCHEMAS

_MAGIC = b"sm_filter_ros model, format "
_HEADER = re.compile(re.escape(_MAGIC) + rb"(\d{1,9})\n(?:sha256 ([0-9a-f]{64})\n)?")


def seal(body: bytes, version: int = FORMAT) -> bytes:
    """The whole file for this metadata and these arrays."""
    return b"%s%d\nsha256 %s\n%s" % (_MAGIC, version, hashlib.sha256(body).hexdigest().encode(), body)


def save(model: object, path: str | os.PathLike[str]) -> None:
    """Write a model in the present format."""
    arrays: list[bytes] = []
    metadata = json.dumps(codec.encode(SCHEMAS[FORMAT], model, arrays), indent=1, allow_nan=False).encode()
    content = seal(b"".join([metadata, b"\n\0", *arrays]))
    fits = len(content) <= limits.MAX_FILE_BYTES and len(metadata) < limits.MAX_METADATA_BYTES
    require(fits, "the model is too large to save: fit fewer outputs at a time, or a shorter horizon")
    with replacing(path) as draft:
        draft.write_bytes(content)


def load(path: str | os.PathLike[str], classes: Mapping[str, type]) -> Any:
    """Read a model of any released format. `classes` has one for each of the schema's records."""
    version, body = _checked_body(Path(path))
    try:
        end = body.index(b"\0", 0, limits.MAX_METADATA_BYTES + 1)
        document = codec.decode(
            SCHEMAS[version], json.loads(body[:end]), np.frombuffer(body, "<f8", offset=end + 1)
        )
        return codec.build(SCHEMAS[FORMAT], migrate(document, version), classes)
    except (ValueError, OverflowError, RecursionError) as error:
        raise ModelError(f"the model {path} is damaged ({error}): fit it again") from error


def _checked_body(path: Path) -> tuple[int, bytes]:
    try:
        require(path.exists(), f"the model {path} does not exist: make one with `sm-filter fit`")
        require(path.is_file(), f"{path} is not a model file: make one with `sm-filter fit`")
        with path.open("rb") as file:
            start = file.read(200)
            header = _HEADER.match(start)
            if header is None:
                cut = _MAGIC.startswith(start[: len(_MAGIC)])
                what = "is truncated or damaged" if cut else "is not a model file"
                raise ModelError(f"{path} {what}: make a model with `sm-filter fit`")
            require(
                int(header[1]) <= FORMAT,
                f"the model {path} has format version {int(header[1])}, newer than the {FORMAT} that this "
                "release reads: update sm_filter_ros, or fit the model again",
            )
            require(
                path.stat().st_size <= limits.MAX_FILE_BYTES,
                f"the model {path} is larger than the limit of {limits.MAX_FILE_BYTES >> 20} MiB",
            )
            file.seek(header.end())
            body = file.read()
    except OSError as error:
        raise ModelError(f"the model {path} cannot be read: {error.strerror}") from error
    require(
        int(header[1]) in SCHEMAS and header[2] == hashlib.sha256(body).hexdigest().encode(),
        f"the model {path} is truncated or damaged (its checksum does not match): copy or fit it again",
    )
    return int(header[1]), body
