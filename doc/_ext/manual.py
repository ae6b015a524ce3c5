"""Two helps for the site: names link to the API, and mathematics needs no network."""

import pkgutil
from importlib import import_module

from docutils import nodes
from latex2mathml.converter import convert
from sphinx import addnodes

import skpanel

PUBLIC = {
    name: f"skpanel.{found.name}.{name}"
    for found in pkgutil.iter_modules(skpanel.__path__)
    if not found.name.startswith("_")
    for name in import_module(f"skpanel.{found.name}").__all__
}
# Two packages export this name, and the API page lists it under one.
PUBLIC["GroupFixedEffectsCV"] = "skpanel.grouped.GroupFixedEffectsCV"


def link_names(app, tree):
    """Link each piece of inline code that starts with a public name."""
    for code in list(tree.findall(nodes.literal)):
        target = PUBLIC.get(code.astext().split("(")[0])
        if target and isinstance(code.parent, addnodes.pending_xref):
            if code.parent["reftarget"] in PUBLIC:
                code.parent["reftarget"] = target
        elif target and isinstance(code.parent, nodes.paragraph):
            link = addnodes.pending_xref(
                refdomain="py", reftype="obj", reftarget=target
            )
            code.replace_self(link)
            link += code


def write_math(writer, node):
    """Write MathML, which browsers draw by themselves."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    app.connect("doctree-read", link_names)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    return {"parallel_read_safe": True}
