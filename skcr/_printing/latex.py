"""Write a table of text for LaTeX's booktabs."""

from itertools import groupby

import pandas as pd

_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*"},
    **{mark: f"${mark}$" for mark in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\u00d7": r"$\times$",
    "\u2264": r"$\leq$",
    "\u2265": r"$\geq$",
    "\n": " ",
}


def escape(text: object) -> str:
    """Make a label print as it is typed."""
    return str(text).translate(str.maketrans(_LATEX))


def write_latex(table: pd.DataFrame, caption: str | None, label: str | None) -> str:
    """Give the `tabular`, within a `table` if it has a caption or a label."""
    depth, lines = table.index.nlevels, []
    for k in range(table.columns.nlevels):
        runs = groupby(table.columns.to_frame().iloc[:, : k + 1].to_numpy().tolist())
        heads = [
            rf"\multicolumn{{{len(list(own))}}}{{c}}{{{escape(key[-1])}}}" for key, own in runs
        ]
        corner = rf"\multicolumn{{{depth}}}{{l}}{{{escape(table.columns.names[k] or '')}}}"
        lines.append(" & ".join([corner, *heads]) + r" \\")
    lines.append(r"\midrule")
    keys = list(table.index.to_frame().itertuples(index=False, name=None))
    for before, key, row in zip([(), *keys], keys, table.to_numpy()):
        stub = ["" if key[: k + 1] == before[: k + 1] else key[k] for k in range(depth)]
        lines.append(" & ".join(map(escape, [*stub, *row])) + r" \\")
    begin = rf"\begin{{tabular}}{{{'l' * depth}{'r' * table.shape[1]}}}"
    lines = [begin, r"\toprule", *lines, r"\bottomrule", r"\end{tabular}"]
    if extras := [rf"\{k}{{{v}}}" for k, v in (("caption", caption), ("label", label)) if v]:
        lines = [r"\begin{table}", *extras, *lines, r"\end{table}"]
    return "\n".join(lines) + "\n"
