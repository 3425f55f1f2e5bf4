"""The gallery: each ready diagram is drawn, compiled and run for a page of its own."""

from __future__ import annotations

import importlib
import inspect
import warnings
from pathlib import Path

from rgblocks.errors import RgblocksWarning

PAGE = """\
# {name}

{summary}

```console
rgblocks run {name}
```

![The diagram](images/{name}_diagram.svg)

## A run

![The references, commands and limited signals over time](images/{name}_run.png)

```text
{run}
```

## The compiled model

```text
{model}
```

## Source

```{{eval-rst}}
.. autofunction:: rgblocks.diagrams.{name}.build
```

```python
{source}
```
"""

PREVIEW = """\
## [{name}]({name}.md)

{summary}

[![The diagram](images/{name}_diagram.svg)]({name}.md)
"""


def write_page(name: str, folder: Path) -> str:
    """Write one diagram's page and pictures, and return its part of the overview."""
    module = importlib.import_module(f"rgblocks.diagrams.{name}")
    diagram = module.build()
    with warnings.catch_warnings():
        # The model's summary, which is on the page, says the same.
        warnings.simplefilter("ignore", RgblocksWarning)
        model = diagram.compile()
    run = model.simulate(module.T_END, dt=module.T_END / 1000)
    diagram.draw(folder / "images" / f"{name}_diagram.svg")
    run.plot(folder / "images" / f"{name}_run.png")
    summary, source = inspect.getdoc(module), inspect.getsource(module).strip()
    page = PAGE.format(name=name, summary=summary, run=run, model=model, source=source)
    (folder / f"{name}.md").write_text(page, encoding="utf-8")
    return PREVIEW.format(name=name, summary=summary)


def overview(previews: list[str]) -> str:
    introduction = "Each page has a ready diagram's drawing, a run, its guarantee and its source.\n"
    return "\n".join(["# Ready diagrams\n", introduction, *previews])
