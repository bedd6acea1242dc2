"""Write the example data, which are the page's sample, as a table and as a request."""

import json
from pathlib import Path

from weakiv.api import sample

HERE = Path(__file__).parent


def files() -> dict[Path, str]:
    columns = dict(zip(("y", "x", "group"), zip(*sample.rows(), strict=True), strict=True))
    request = json.dumps({"model": {"formula": "y ~ 0 | x ~ C(group)"}, "data": columns}, separators=(",", ":"))
    return {HERE / "grouped.csv": sample.as_csv(), HERE / "grouped.json": request + "\n"}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, newline="\n")
