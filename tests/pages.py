"""Run the code in the README and docs. As a program, refresh their output and pictures."""

import contextlib
import io
import re
import runpy
import shlex
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib

from adjformula.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def refreshed(page):
    """The page, with each `text` block holding what the code before it printed."""
    names, printed = {}, []

    def visit(block):
        language, code = block.groups()
        if language == "text":
            return f"```text\n{printed[-1]}```"
        with contextlib.redirect_stdout(io.StringIO()) as output:
            if language == "python":
                exec(code, names)
            elif language == "console":
                for line in code.splitlines():
                    assert main(shlex.split(line)[1:]) == 0, line
        printed.append("".join(f"{line.rstrip()}\n" for line in output.getvalue().splitlines()))
        return block[0]

    return re.sub(r"```(\w+)\n(.*?)```", visit, page.read_text("utf-8"), flags=re.DOTALL)


if __name__ == "__main__":
    matplotlib.use("Agg")
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in PAGES:
            page.write_text(refreshed(page), "utf-8")
        for example in EXAMPLES:
            with contextlib.redirect_stdout(io.StringIO()):
                runpy.run_path(str(example))
        for picture in Path().glob("*.png"):
            (ROOT / "docs" / "images" / picture.name).write_bytes(picture.read_bytes())
