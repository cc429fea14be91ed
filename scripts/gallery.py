"""Remakes the gallery's pictures, by running the commands that its pages show.

Usage: .venv/bin/python scripts/gallery.py [PAGE...]     for example: wall fin
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "docs" / "gallery"
PICTURES = ROOT / "docs" / "images" / "gallery"
WIDTH = 900  # pixels: a little more than the manual's column of text
QUALITY = 90  # of 100: thin lines and small letters stay sharp


def run_commands(page: Path, folder: Path) -> None:
    """Runs the page's `sh` blocks in `folder`, beside a copy of the examples."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path}
    subprocess.run(["bash", "-ec", "".join(blocks)], cwd=folder, env=environment, check=True)


def store_small(picture: Path) -> None:
    """As WebP, which is small and, unlike a palette, puts no false bands into a field."""
    image = Image.open(picture).convert("RGB")
    image.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    image.save(PICTURES / f"{picture.stem}.webp", quality=QUALITY)


def main(names: list[str]) -> None:
    pages = [PAGES / f"{name}.md" for name in names]
    for page in pages or sorted(set(PAGES.glob("*.md")) - {PAGES / "index.md"}):
        print(f"== {page.stem}", flush=True)
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            run_commands(page, folder)
            store_small(folder / f"{page.stem}.png")


if __name__ == "__main__":
    main(sys.argv[1:])
