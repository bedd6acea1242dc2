import os
from pathlib import Path

ROOT = Path(__file__).parent.parent.parent
FUZZ_EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "300"))
