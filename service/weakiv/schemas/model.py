"""What to fit, how its errors are dependent, and how to read a file."""

from typing import Annotated, Literal

from pydantic import Field

from weakiv.schemas.base import Input, Names


class Model(Input):
    """The roles of the columns, as lists of terms or as one formula."""

    formula: str | None = None
    """`y ~ controls | absorbed | x ~ instruments`, in place of the five roles."""
    outcome: str | None = None
    endogenous: Names = []
    instruments: Names = []
    controls: Names = []
    absorb: Names = []
    """Fixed effects. `a^b` has one level for each combination."""
    intercept: bool = True
    weights: str | None = None
    """The column of weights. Zero drops a row."""
    weight_type: Literal["analytic", "frequency"] = "analytic"
    """`analytic` also serves probability weights."""
    drop_singletons: bool = True
    """Drop, repeatedly, the rows that are alone in a level of an absorbed effect."""


class Covariance(Input):
    """How the errors are dependent."""

    type: Literal["robust", "iid", "cluster", "hac", "driscoll_kraay", "ewc"] = "robust"
    small_sample: bool = True
    """Apply Stata's degrees-of-freedom factor, and use t and F distributions."""
    by: Annotated[Names, Field(max_length=2)] | None = None
    """For `cluster`: one or two columns."""
    lags: Annotated[int, Field(ge=0, le=1_000_000)] | Literal["auto"] | None = None
    """For `hac` and `driscoll_kraay`. The bandwidth is lags + 1. Default `auto`: Newey and West's 1994 choice."""
    kernel: Literal["bartlett", "parzen", "quadratic_spectral"] | None = None
    """For `hac` and `driscoll_kraay`. Default `bartlett`."""
    time: str | None = None
    """The column of periods. Whole numbers keep their gaps; other values are ranked."""
    panel: str | None = None
    """For `hac`: the column of units, which are independent of each other."""

    adjustment: Literal["hc1", "hc2", "hc3"] | None = None
    """For `robust` and one-way `cluster`, where they are CR1, CR2 and CR3. Default `hc1`."""
    terms: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    """For `ewc`: the number of cosines. Default 0.4 T^(2/3)."""


class FileOptions(Input):
    """Settles what a file leaves ambiguous. Everything is detected when not given."""

    delimiter: Annotated[str, Field(pattern=r"^[\t ,;|:~^]$")] | None = None
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other mark then separates thousands."""
    encoding: Annotated[str, Field(max_length=40)] | None = None
    """Such as `cp1251` or `shift_jis`."""
    header_row: Annotated[int, Field(ge=1, le=200)] | None = None
    """The line or sheet row that holds the column names, counted from 1."""
    sheet: str | None = None
    """The name of the Excel sheet."""
    missing: Annotated[Names, Field(max_length=100)] | None = None
    """The words that mean missing, in place of the usual ones. An empty cell always does."""
    fill_short_rows: bool = False
    """Read a line with too few fields as if its last ones were empty."""
