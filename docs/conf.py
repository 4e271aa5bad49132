"""The manual as a Sphinx site: make site

The pages are plain Markdown that knows nothing of Sphinx. The hooks below supply what a site needs beyond them.
"""

import re
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = ("graphmodels", "samplers", "inference")
LINK = re.compile(r"\[(?P<text>[^\[\]]*)\]\((?!https?:|#)(?P<target>[^)\s]+)\)")
MARKUP = re.compile(r"(``.+?``|(?::\w+:)?`[^`]+`|\*\*\w[\w ]*\w\*\*)", re.DOTALL)
# A description that opens with a symbol, as in "num_nodes: p.", would become a lettered list.
LIKE_A_LIST = re.compile(r"(?:^ +|: )(?=\(?[A-Za-z][.)](?:\s|$))", re.MULTILINE)
SECTION = re.compile(r"[A-Z][\w ]*:\n ")

sys.path.insert(0, str(ROOT))

project = html_title = "graphmodels"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
highlight_language = "none"
smartquotes = False  # They would turn the two dashes of an option into one.
nitpicky = True
myst_heading_anchors = 4
autodoc_default_options = {"members": True, "member-order": "alphabetical", "show-inheritance": True}
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # ArrayLike would fill three lines. The docstrings give the shapes.
autodoc_inherit_docstrings = False
default_role = "literal"
napoleon_attr_annotations = False
napoleon_use_ivar = True
napoleon_use_rtype = False


def navigation(readme: str) -> str:
    """A part of the sidebar for each of the README's tables of pages."""
    parts = []
    for section in readme.partition("\n## Manual\n")[2].split("\n### ")[1:]:
        caption, _, table = section.partition("\n")
        first_cells = "".join(re.findall(r"(?m)^\|[^|]*", table))
        entries = "".join(f"{text} <{target.removeprefix('docs/')}>\n" for text, target in LINK.findall(first_cells))
        parts.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n")
    return "".join(parts)


def front_page() -> str:
    """The README, with its links as they are seen from this folder."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")

    def relink(link: re.Match) -> str:
        return f"[{link['text']}]({('../' + link['target']).removeprefix('../docs/')})"

    return LINK.sub(relink, readme) + navigation(readme)


def prepare_page(app: Sphinx, name: str, source: list[str]) -> None:
    """A site has no folders to link to, so such a link becomes its text."""
    folder = Path(app.srcdir, name).parent

    def unlink_folder(link: re.Match) -> str:
        return link["text"] if (folder / link["target"]).is_dir() else link[0]

    source[0] = LINK.sub(unlink_folder, front_page() if name == "index" else source[0])


def escape(prose: str) -> str:
    """Keep bars, stars and closing underscores as the mathematics that they are, and let code touch its neighbours."""
    pieces = MARKUP.split(prose)
    for index in range(0, len(pieces), 2):
        text = re.sub(r"[|*]|_(?![^\W_])", r"\\\g<0>", pieces[index])
        text = LIKE_A_LIST.sub(r"\g<0>\\ ", text)
        if index > 0 and text[:1].strip(" \n.,:;)"):
            text = rf"\ {text}"
        if index < len(pieces) - 1 and text[-1:].strip(" \n("):
            text += r"\ "
        pieces[index] = text
    return "".join(pieces)


def prepare_docstring(app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]) -> None:
    """Docstrings write formulas as plain text, which reStructuredText would take for markup or run together."""
    paragraphs = "\n".join(lines).split("\n\n")
    is_in_section = is_verbatim = False
    for index, paragraph in enumerate(paragraphs):
        is_indented = paragraph.startswith(" ")
        if not is_indented:
            is_in_section = bool(SECTION.match(paragraph))
            is_verbatim = paragraph.endswith("::")
        elif is_verbatim:
            continue
        prose, prompt, example = paragraph.partition(">>>")
        prose = escape(prose)
        if is_indented and not is_in_section and not prompt:
            prose = "\n".join(f"    | {line.strip()}" for line in prose.splitlines())
        paragraphs[index] = prose + prompt + example
    lines[:] = "\n\n".join(paragraphs).split("\n")


def skip_bare_fields(app: Sphinx, what: str, name: str, value: object, skip: bool, options: object) -> bool | None:
    """A named tuple's fields are in its signature. Their own docstrings give only their numbers."""
    return True if str(value.__doc__).startswith("Alias for field number") else None


def exists(name: str) -> bool:
    """Whether a dotted name can be imported, or a module of the library knows a bare one."""
    modules = [module for key, module in sys.modules.items() if key.partition(".")[0] in (*PACKAGES, "builtins")]
    if any(name in vars(module) for module in modules):
        return True
    try:
        resolve_name(name)
    except (ImportError, AttributeError, ValueError):
        return False
    return True


def resolve_leniently(
    app: Sphinx, env: BuildEnvironment, reference: addnodes.pending_xref, text: nodes.TextElement
) -> nodes.Element | None:
    """Link a bare name to the public one in any module. A name that exists but has no page stays as text."""
    if reference.get("refdomain") != "py":
        return None
    target = reference["reftarget"]
    for name, entry in env.domains["py"].objects.items():
        if name.endswith(f".{target}") and not entry.aliased:
            return make_refnode(app.builder, reference.get("refdoc", entry.docname), entry.docname, entry.node_id, text)
    is_argument_type = "refwarn" not in reference
    return text if is_argument_type or exists(target) else None


def public_names() -> Iterator[str]:
    """Every name in an ``__all__``, wherever that is in the three packages."""
    for package in PACKAGES:
        for path in sorted((ROOT / package).rglob("*.py")):
            if re.search(r"(?m)^__all__\b", path.read_text(encoding="utf-8")):
                module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
                yield from (f"{module}.{name}" for name in import_module(module).__all__)


def check_reference(app: Sphinx, env: BuildEnvironment) -> None:
    for name in public_names():
        if name not in env.domains["py"].objects:
            logging.getLogger(__name__).warning(f"{name} is public, but docs/reference does not list it")


def setup(app: Sphinx) -> None:
    app.connect("source-read", prepare_page)
    app.connect("autodoc-process-docstring", prepare_docstring, priority=100)  # Before Napoleon adds markup of its own.
    app.connect("autodoc-skip-member", skip_bare_fields)
    app.connect("missing-reference", resolve_leniently)
    app.connect("env-check-consistency", check_reference)
