"""Run the manual's examples, and write what they print and draw into docs/.

python -m scripts.refresh_pages [PAGE ...]
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from tests.helpers.pages import PAGES, run_page


def refresh(page: Path) -> None:
    """Replace a page's blocks of output, and those of its pictures that its examples draw."""
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as name:
        for block, printed in reversed(run_page(page, Path(name))):
            start, end = block.span
            text = text[:start] + printed + text[end:]
        for picture in re.findall(r"images/\w+\.png", text):
            drawn = Path(name, Path(picture).name)
            if drawn.exists():
                shutil.copy(drawn, page.parent / picture)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(each.name, flush=True)
        refresh(each)
