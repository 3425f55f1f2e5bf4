"""Writing an FMU: a ZIP file of its description, sources, binary and documentation."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Mapping
from html import escape
from pathlib import Path

from rgblocks.compiler.compiled import Compiled
from rgblocks.compiler.summary import summarise
from rgblocks.errors import InputError, require_choice
from rgblocks.export.files import PathLike, require_free, write_file
from rgblocks.export.fmu import names
from rgblocks.export.fmu.binary import binary, binary_path, standard_headers
from rgblocks.export.fmu.contents import Contents
from rgblocks.export.fmu.description import build_description, model_description
from rgblocks.export.fmu.diagram import diagram_contents
from rgblocks.export.fmu.governor import governor_contents
from rgblocks.export.fmu.sources import sources
from rgblocks.export.report import summary_html, table_html

VERSIONS = ("3.0", "2.0")


def require_exportable(path: PathLike, fmi: str, force: bool) -> None:
    """Refuse what can be refused before a diagram is compiled."""
    require_choice("fmi", fmi, VERSIONS)
    if Path(path).suffix != ".fmu":
        raise InputError(f"The name of an FMU must end in .fmu, and {str(path)!r} does not.")
    require_free(path, force)
    standard_headers(fmi)


def write_fmu(
    compiled: Compiled, path: PathLike, fmi: str, governor_only: bool, force: bool
) -> Path:
    require_exportable(path, fmi, force)
    name, identifier = compiled.system.name, names.identifier(Path(path).stem)
    contents = governor_contents(compiled) if governor_only else diagram_contents(compiled)
    code = sources(contents, fmi, identifier)
    files: dict[str, str | bytes] = {
        "modelDescription.xml": model_description(name, identifier, fmi, contents, code),
        "documentation/index.html": _documentation(compiled, contents),
        binary_path(fmi, identifier): binary(code, standard_headers(fmi)),
        **{f"sources/{file}": text for file, text in sorted(code.files.items())},
    }
    if fmi == "3.0":
        files["sources/buildDescription.xml"] = build_description(identifier, code)
    return write_file(path, _zipped(files), force)


def _documentation(compiled: Compiled, contents: Contents) -> str:
    """What is guaranteed and assumed travels with the FMU."""
    title = escape(names.printable(compiled.system.name))
    rows = [[v.name, v.causality, v.unit, v.description] for v in contents.variables]
    variables = table_html((["variable", "causality", "unit", "description"], rows))
    return (
        f'<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8"><title>{title}</title>\n'
        f"<h1>{title}</h1>\n{summary_html(summarise(compiled))}\n"
        f"<h2>Variables</h2>\n{variables}\n</html>\n"
    )


def _zipped(files: Mapping[str, str | bytes]) -> bytes:
    """Without dates, so that the same model gives the same file."""
    written = io.BytesIO()
    with zipfile.ZipFile(written, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = (0o100755 if name.startswith("binaries/") else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return written.getvalue()
