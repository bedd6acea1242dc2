"""Files that expand without bound, or are damaged. Each is read or refused, within its limits."""

import bz2
import lzma
import struct

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import weakiv
from tests.support import FUZZ_EXAMPLES
from tests.support.files import FRAME, RDS, r_strings, r_vector, rds, zipped
from weakiv.limits import Budget, Limits
from weakiv.schemas.model import FileOptions
from weakiv.tables.files import open_table
from weakiv.tables.formats import arrow_framing, parquet_footer
from weakiv.tables.frame import reading

ODS_BOMB = (
    '<a><table:table table:name="s"><table:table-row table:number-rows-repeated="999999"><table:table-cell '
    'office:value="1" table:number-columns-repeated="9999"/></table:table-row></table:table></a>'
)


@pytest.mark.parametrize(
    "content",
    [
        zipped(**{"a.csv": "y,x\n" + "1,1\n" * 10**6}),
        bz2.compress(RDS + bytes(4 * 10**6)),
        lzma.compress(b"y,x\n" + b"1,1\n" * 10**6, preset=0),
        zipped(**{"mimetype": "", "content.xml": ODS_BOMB}),
    ],
    ids=["zip", "bzip2", "xz", "ods"],
)
def test_the_limit_on_expanded_size_holds(tmp_path, content):
    (file := tmp_path / "data").write_bytes(content)
    with pytest.raises(weakiv.LimitExceeded), open_table(file, FileOptions(), Budget(Limits(max_expanded_bytes=10**6))):
        pass


SEEDS = [
    rds({"y": r_vector(14, struct.pack(">id", 1, 1)), "s": r_strings("a")}),
    FRAME.head(6).to_csv().encode(),
    FRAME.head(6).to_json(orient="records").encode(),
    FRAME.head(6).to_parquet(),
    pl.from_pandas(FRAME.head(6)).write_ipc(None, compression="lz4").getvalue(),
    zipped(**{"a.csv": "y,x\n1,2\n"}),
]


@settings(max_examples=FUZZ_EXAMPLES)
@given(
    st.sampled_from(SEEDS), st.lists(st.tuples(st.integers(0, 10**6), st.binary(min_size=1, max_size=4)), max_size=4)
)
def test_our_own_readers_take_any_damage(tmp_path_factory, seed, changes):
    """Parquet and Arrow are only opened, since only their framing is read by our own code."""
    content, file = bytearray(seed), tmp_path_factory.getbasetemp() / "damaged"
    for at, new in changes:
        content[at % len(seed) : at % len(seed) + len(new)] = new
    file.write_bytes(content)
    try:
        if seed[:3] in (b"PAR", b"ARR"):
            with reading(""):
                outcome = (
                    parquet_footer.expanded_size(file, None)
                    if seed[:3] == b"PAR"
                    else arrow_framing.expanded_size(file)
                ) >= 0
        else:
            with open_table(file, FileOptions(), Budget(Limits(max_work=1e10, max_memory_bytes=10**8))) as table:
                table.load(table.names)
                outcome = all(len(table.factor(name).codes) == len(table) for name in table.names)
    except weakiv.WeakIVError as refusal:
        outcome = refusal.status < 500
    assert outcome
