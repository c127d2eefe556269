"""Build the API reference from the docstrings: ``python docs/build_api.py [folder]``."""

import importlib
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import pdoc

import neo_decoders as nd
from neo_decoders.decoders.builtin import register_decoders

PACKAGES = ("analysis", "exceptions", "interop", "plots", "simulation", "testing")
CLIENTS = ("ezmsg", "falcon")


def build(folder: Path) -> None:
    """Write a page for each public package, and one that lists the built-in decoders."""
    catalogue = sys.modules["neo_decoders.decoders.builtin"]
    catalogue.__all__ = [decoder.__name__ for decoder in register_decoders()]
    pdoc.render.configure(docformat="numpy", show_source=False)
    modules = [nd, *(getattr(nd, name) for name in PACKAGES), catalogue]
    for client in CLIENTS:
        with suppress(ImportError):  # its extra is not installed
            modules.append(importlib.import_module(f"neo_decoders.interop.{client}"))
    for module in modules:  # pdoc reads a module's namespace, which is filled only on first use
        vars(module).update({name: getattr(module, name) for name in module.__all__})
    warnings.filterwarnings("ignore", "Error parsing type annotation")  # it then shows the text
    pages = {module.__name__: pdoc.doc.Module(module) for module in modules}
    for name, page in pages.items():
        path = folder / f"{name.replace('.', '/')}.html"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(pdoc.render.html_module(page, pages), encoding="utf-8")
    (folder / "index.html").write_text(pdoc.render.html_index(pages), encoding="utf-8")
    (folder / "search.js").write_text(pdoc.render.search_index(pages), encoding="utf-8")


if __name__ == "__main__":
    target = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "api"
    build(target)
    print(f"Open {target / 'index.html'}")
