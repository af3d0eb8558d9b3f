"""Removes layout and render data from the text of an SBML file, before libsbml reads it.

Published drawings are often invalid, and libsbml logs many of their faults as the model's own.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from xml.parsers import expat

# The packages of Level 3, and the annotations that served for them in Level 2.
_NAMESPACE = re.compile(
    r".*(sbml\.org/sbml/level3/version\d+/(layout|render)/version\d+"
    r"|projects\.eml\.org/bcb/sbml/(render/)?level2)"
)
# Some programs write these without declaring the prefix, or without any namespace.
_PREFIXES = frozenset({"layout", "render"})
_LISTS = ("listOfLayouts", "listOfGlobalRenderInformation")
_ATTRIBUTE = re.compile(rb"""\s+([^\s=]+)\s*=\s*(?:"[^"]*"|'[^']*')""")
_START_TAG = re.compile(rb"<[^\s/>]+(?:%s)*\s*/?>" % _ATTRIBUTE.pattern)


def without_drawings(text: str) -> str:
    """The text with spaces for its drawings, so that lines keep their numbers."""
    data = text.encode("utf-8", "replace")
    kept = bytearray(data)
    try:
        for start, end in _drawn(data):
            kept[start:end] = re.sub(rb"[^\n]", b" ", data[start:end])
    except expat.ExpatError:
        # libsbml says what is wrong with it.
        return text
    return kept.decode("utf-8")


def _drawn(data: bytes) -> Iterator[tuple[int, int]]:
    """The extent of each element, attribute and namespace declaration that is for drawing."""
    # For each open element: the prefixes of drawings, and its start if it is a drawing.
    stack: list[tuple[frozenset[str], int | None]] = [(_PREFIXES, None)]
    for at, name, attributes in _tags(data):
        if attributes is None:
            start = stack.pop()[1]
            if (
                start is not None
                and stack[-1][1] is None
                and (tag := _START_TAG.match(data, start))
            ):
                yield start, tag.end() if tag[0].endswith(b"/>") else data.index(b">", at) + 1
            continue
        prefixes, outer = stack[-1]
        declared = {key[6:]: x for key, x in attributes.items() if key.split(":")[0] == "xmlns"}
        prefixes = prefixes.difference(declared).union(
            prefix for prefix, uri in declared.items() if _NAMESPACE.fullmatch(uri)
        )
        prefix, _, local = name.rpartition(":")
        is_drawing = outer is not None or prefix in prefixes or local in _LISTS
        stack.append((prefixes, at if is_drawing else None))
        if not is_drawing and (tag := _START_TAG.match(data, at)):
            for attribute in _ATTRIBUTE.finditer(data, *tag.span()):
                prefix, colon, local = attribute[1].decode("utf-8").partition(":")
                if colon and (local if prefix == "xmlns" else prefix) in prefixes:
                    yield attribute.span()


def _tags(data: bytes) -> list[tuple[int, str, Mapping[str, str] | None]]:
    """The place, name and attributes of each start tag, and of each end tag with None."""
    tags: list[tuple[int, str, Mapping[str, str] | None]] = []
    parser = expat.ParserCreate("utf-8")

    def note(name: str, attributes: Mapping[str, str] | None = None) -> None:
        tags.append((parser.CurrentByteIndex, name, attributes))

    parser.StartElementHandler = parser.EndElementHandler = note
    parser.Parse(data, True)
    return tags
