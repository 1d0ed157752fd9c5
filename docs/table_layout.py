"""A Sphinx extension that makes wide tables readable, and lets long names wrap between their words.

On a narrow screen each row of a wide table becomes a card, so every cell carries its column's title
for the style sheet to show there. In the paper's tables, a rule parts the blocks of rows that have
one setting.
"""

import re
from html import escape

from docutils import nodes

WIDE = 4  # columns
PHONE = 34  # characters: a table is wide too if its columns' longest words add up to more
SETTINGS = {"σ²", "d"}  # the titles of the columns that make a block
# Between two words of a name. A method's label, such as DZZ(EDH), is one word.
JOINT = r"(?<=[\w)][_=/.,(])(?<![A-Z]\()(?=[A-Za-z])"
LONG_NAME = 24  # characters, from which one may wrap outside a table as well


def allow_breaks(node):
    """Let a name such as fixed_point_steps=None wrap between its words."""
    for text in list(node.findall(nodes.Text)):
        first, *rest = re.split(JOINT, text)
        if rest and not isinstance(text.parent, nodes.math | nodes.raw):
            parts = [nodes.Text(first)]
            for part in rest:
                parts += [nodes.raw(text="<wbr>", format="html"), nodes.Text(part)]
            text.parent.replace(text, parts)


def longest_word(node):
    return max(map(len, node.astext().split()), default=0)


def lay_out(table):
    header, *rows = table.findall(nodes.row)
    needed = sum(max(map(longest_word, column)) for column in zip(header, *rows, strict=True))
    if len(header) < WIDE and needed <= PHONE:
        return
    table["classes"] += ["cards", "wide"] if len(header) >= WIDE else ["cards"]
    setting, last = [k for k, title in enumerate(header) if title.astext() in SETTINGS], None
    for row in rows:
        values = [row[k].astext() for k in setting]
        if last not in (None, values) and len(rows) > 2 * WIDE:
            row["classes"].append("new-block")
        last = values
        for title, cell in zip(header, row, strict=True):
            if not cell.astext():
                cell["classes"].append("empty")
            label = f'<span class="column-title" data-title="{escape(title.astext())}"></span>'
            cell.insert(0, nodes.raw(text=label, format="html"))
    allow_breaks(table)


def setup(app):
    def lay_out_page(app, tree, name):
        for table in list(tree.findall(nodes.table)):
            lay_out(table)
        for code in list(tree.findall(nodes.literal)):
            if longest_word(code) > LONG_NAME and not code.next_node(nodes.raw):
                allow_breaks(code)

    app.connect("doctree-resolved", lay_out_page)
    return {"parallel_read_safe": True}
