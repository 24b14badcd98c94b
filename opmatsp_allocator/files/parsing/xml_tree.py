"""XML as a plain tree, within limits on size and nesting.

An element becomes a mapping of its attributes, and of each child's tag to a list of such children.
Text and namespace prefixes are dropped. A document type is refused, so no entity can expand and no
other file is opened.
"""

from typing import Any
from xml.parsers import expat

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files.parsing.json_yaml import MAX_DEPTH, Fields

MAX_XML_ELEMENTS = 1_000_000


def parse_xml(text: str) -> Fields:
    if text.count("<") - text.count("</") > MAX_XML_ELEMENTS:
        raise InputError(f"the file is beyond the limit of {MAX_XML_ELEMENTS:,} elements")
    parser, open_elements = expat.ParserCreate(), [Fields()]
    body = text.lstrip()
    blank_lines = text.count("\n", 0, len(text) - len(body))

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(open_elements) > MAX_DEPTH:
            raise InputError(f"the nesting is deeper than the limit of {MAX_DEPTH} levels")
        element = Fields(attributes)
        element.line = parser.CurrentLineNumber + blank_lines
        siblings = open_elements[-1].setdefault(tag.rpartition(":")[2], [])
        if isinstance(siblings, list):
            siblings.append(element)
        open_elements.append(element)

    def refuse_doctype(*_: Any) -> None:
        raise InputError(
            "XML with a DOCTYPE is not read, as its entities could expand or open files"
        )

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse_doctype
    parser.EndElementHandler = lambda _: open_elements.pop()
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        where = f"line {error.lineno + blank_lines}, column {error.offset + 1}"
        raise InputError(f"not valid XML at {where}: {expat.ErrorString(error.code)}") from None
    except UnicodeError:
        raise InputError("not valid XML: it has characters that are not Unicode") from None
    return open_elements[0]
