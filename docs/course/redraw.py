"""Run lessons as a notebook would, and save their figures: `python redraw.py [LESSON ...]`.

A picture in the text shows the variable `figure`, as the cells above it left it.
"""

import re
import sys
from contextlib import chdir
from pathlib import Path
from types import ModuleType

import jupytext
import matplotlib.pyplot as plt


def run(lesson):
    """Run a lesson's cells in its own folder, and return its variables."""
    module = sys.modules["lesson"] = ModuleType("lesson")
    names = vars(module)
    with chdir(lesson.parent):
        for number, cell in enumerate(jupytext.read(lesson.name).cells, 1):
            if cell.cell_type == "code":
                exec(compile(cell.source, f"{lesson.name}, cell {number}", "exec"), names)
            elif picture := re.search(r"!\[.*\]\((.+)\)", cell.source):
                names.pop("figure").savefig(picture[1], dpi=100)
                plt.close("all")
    return names


if __name__ == "__main__":
    for lesson in [*map(Path, sys.argv[1:])] or sorted(Path(__file__).parent.glob("*.md")):
        print(f"== {lesson.name}")
        run(lesson)
