"""One small study, and files of it in formats that are built here byte by byte."""

import io
import struct
import zipfile

import pandas as pd

from tests.support.designs import study

FRAME = pd.DataFrame(study(n=240, k=1, years=12)).round(6)[["firm", "y", "x", "z1", "w1"]]


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def r_vector(kind, *body, attributes=b""):
    return struct.pack(">i", kind | 0x200 * bool(attributes)) + b"".join(body) + attributes


def r_strings(*texts):
    return r_vector(16, struct.pack(">i", len(texts)), *(struct.pack(">ii", 9, len(t)) + t.encode() for t in texts))


def rds(columns):
    """A data frame as `saveRDS(compress = FALSE, version = 2)` writes one. The system tests use R itself."""
    pairs = (("names", r_strings(*columns)), ("class", r_strings("data.frame")))
    tagged = b"".join(struct.pack(">iiii", 0x402, 1, 9, len(tag)) + tag.encode() + value for tag, value in pairs)
    frame = r_vector(19, struct.pack(">i", len(columns)), *columns.values(), attributes=tagged + struct.pack(">i", 254))
    return b"X\n" + struct.pack(">iii", 2, 0, 0) + frame


RDS = rds({name: r_vector(14, struct.pack(">i", 240), FRAME[name].to_numpy(">f8").tobytes()) for name in FRAME})
