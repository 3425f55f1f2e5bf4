"""modelDescription.xml and buildDescription.xml."""

from __future__ import annotations

import math
from importlib.metadata import version
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from rgblocks.export.fmu.contents import DEFAULT_STEPS, Contents, Variable
from rgblocks.export.fmu.names import printable
from rgblocks.export.fmu.sources import NO_PREFIX, Sources
from rgblocks.export.fmu.units import base_unit

_FMI3_TYPES = {"Real": "Float64", "Integer": "Int32", "Boolean": "Boolean"}
_CATEGORIES = {
    "logEvents": "Why the diagram has ended its run",
    "logStatusWarning": "The guarantee does not hold, or the governor fell back",
    "logStatusError": "Why a call failed",
}


def model_description(
    name: str, identifier: str, fmi: str, contents: Contents, sources: Sources
) -> bytes:
    old, variables = fmi == "2.0", contents.variables
    root = _element(
        None,
        "fmiModelDescription",
        fmiVersion=fmi,
        modelName=name,
        **{"guid" if old else "instantiationToken": sources.token},
        description=f"The {'governor of the ' if contents.governor_only else ''}diagram {name}",
        generationTool=f"rgblocks {version('rgblocks')}",
        variableNamingConvention="structured",
    )
    _add_interface(root, identifier, old, contents, sources)
    units = _element(root, "UnitDefinitions")
    for text in dict.fromkeys(variable.unit for variable in variables if variable.unit):
        unit = _element(units, "Unit", name=text)
        if (powers := base_unit(text)) is not None:
            _element(unit, "BaseUnit", **powers)
    categories = _element(root, "LogCategories")
    for category, about in _CATEGORIES.items():
        _element(categories, "Category", name=category, description=about)
    stop = float(f"{DEFAULT_STEPS * contents.step:.15g}")
    _element(root, "DefaultExperiment", startTime=0.0, stopTime=stop, stepSize=contents.step)
    listed = _element(root, "ModelVariables")
    for reference, variable in enumerate(variables):
        _add_variable(listed, reference, variable, old)
    _add_structure(_element(root, "ModelStructure"), variables, old)
    return _document(root)


def build_description(identifier: str, sources: Sources) -> bytes:
    root = _element(None, "fmiBuildDescription", fmiVersion="3.0")
    configuration = _element(root, "BuildConfiguration", modelIdentifier=identifier)
    files = _element(configuration, "SourceFileSet", language="C99")
    for unit in sources.units:
        _element(files, "SourceFile", name=unit)
    about = "For a shared library. An FMI3_FUNCTION_PREFIX that the importer defines still holds"
    _element(
        files, "PreprocessorDefinition", name=NO_PREFIX, value=1, optional=True, description=about
    )
    return _document(root)


def _add_interface(
    root: Element, identifier: str, old: bool, contents: Contents, sources: Sources
) -> None:
    state = "FMUstate" if old else "FMUState"
    flags = ["canHandleVariableCommunicationStepSize", f"canGetAndSet{state}"]
    flags += [f"canSerialize{state}"]
    flags += ["canNotUseMemoryManagementFunctions" if old else "hasEventMode"]
    interface = _element(
        root, "CoSimulation", modelIdentifier=identifier, **dict.fromkeys(flags, True)
    )
    if old:
        files = _element(interface, "SourceFiles")
        for unit in sources.units:
            _element(files, "File", name=unit)
    elif contents.governor_only:
        interface.set("fixedInternalStepSize", repr(contents.step))


def _add_variable(parent: Element, reference: int, variable: Variable, old: bool) -> None:
    is_parameter = variable.causality == "parameter"
    variability = "fixed" if is_parameter else "discrete" if variable.discrete else "continuous"
    common = {
        "name": variable.name,
        "valueReference": reference,
        "description": variable.description,
        "causality": variable.causality,
        "variability": variability,
    }
    typed: dict[str, object] = {"unit": variable.unit} if variable.unit else {}
    if is_parameter or variable.causality == "input":
        typed["start"] = variable.start
    # An input has no limits here, as they would shut out its start value.
    limits = {"min": variable.lower, "max": variable.upper} if is_parameter else {}
    typed |= {key: limit for key, limit in limits.items() if math.isfinite(limit)}
    if old:
        _element(_element(parent, "ScalarVariable", **common), variable.type, **typed)
    else:
        _element(parent, _FMI3_TYPES[variable.type], **common, **typed)


def _add_structure(structure: Element, variables: list[Variable], old: bool) -> None:
    """FMI 2 counts variables from 1, where FMI 3 gives their value references."""
    outputs = {i: v for i, v in enumerate(variables) if v.causality == "output"}
    key, first = ("index", 1) if old else ("valueReference", 0)
    for role in ("Output", "InitialUnknown") if outputs else ():
        parent = _element(structure, f"{role}s") if old else structure
        for reference, variable in outputs.items():
            entry = _element(parent, "Unknown" if old else role, **{key: reference + first})
            if role == "Output":
                entry.set("dependencies", " ".join(str(i + first) for i in variable.inputs))


def _element(parent: Element | None, tag: str, /, **attributes: object) -> Element:
    texts = {
        key: str(value).lower() if isinstance(value, bool) else printable(str(value))
        for key, value in attributes.items()
    }
    return Element(tag, texts) if parent is None else ElementTree.SubElement(parent, tag, texts)


def _document(root: Element) -> bytes:
    ElementTree.indent(root)
    text = ElementTree.tostring(root, encoding="unicode")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'.encode()
