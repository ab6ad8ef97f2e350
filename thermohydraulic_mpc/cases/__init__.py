"""Case files, and running them."""

from pathlib import Path

#: The folder of the bundled case files and their synthetic inputs.
EXAMPLES = Path(__file__).parent / "examples"
