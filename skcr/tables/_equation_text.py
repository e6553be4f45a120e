"""How a risk equation prints."""

import re
from dataclasses import dataclass
from html import escape as html_escape
from pathlib import Path
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcr._design import Spelt
from skcr._input import Label, Target, feature_names
from skcr._printing import JournalTable, escape, name_time, write_docx
from skcr.tables._equation_forms import Linked, Periods, digits, link_formula


class Numbers(NamedTuple):
    """An equation for one `cause`, with a row of `coef` for each of the `causes` that it needs.

    `places` are each term's decimals, and `forms` are by stratum. The `error` was measured at the
    linear predictors `usual` (n, K), and the `worst` at more extreme ones too.
    """

    cause: Label
    causes: list[Label]
    times: np.ndarray
    coef: np.ndarray
    places: np.ndarray
    constant: np.ndarray
    forms: dict[int, Any]
    error: float
    usual: np.ndarray
    worst: float
    n_imputations: int

    @property
    def marks(self) -> list[str]:
        """What tells the causes' symbols apart."""
        return [str(k + 1) * (len(self.causes) > 1) for k in range(len(self.causes))]


def _written(text: str, buf: Target) -> str | None:
    if buf is None:
        return text
    buf.write(text) if hasattr(buf, "write") else Path(buf).write_text(text, encoding="utf-8")
    return None


@dataclass(frozen=True, repr=False, eq=False)
class RiskEquation:
    """What `risk_equation` gives. The cells of its tables are text, rounded as they are printed.

    Attributes
    ----------
    coefficients, baseline, example : JournalTable
        One row a term; one a time or a period; and one a step of the worked row.
    formula : str
        How a risk follows from the linear predictors and the baseline.
    error : float
        The largest difference from the model's own risks, in simulated rows whose linear
        predictors are within the printed range.
    parts : dict
        By its caption, each table with the note below it. `write_docx` takes it, beside others.
    """

    coefficients: JournalTable
    baseline: JournalTable
    example: JournalTable
    formula: str
    error: float
    parts: dict[str, tuple[JournalTable, str]]

    def __repr__(self) -> str:
        return str(self.to_string())

    def _repr_html_(self) -> str:
        return str(self.to_html())

    def to_string(self, buf: Target = None) -> str | None:
        """Write it as text, to a path or a file `buf`. None returns the text."""
        blocks = []
        for caption, (table, note) in self.parts.items():
            # A formula stays on one line.
            lines = [own if " = " in own else fill(own, 100) for own in note.splitlines()]
            blocks.append("\n".join([caption, table.to_string(), *lines]))
        return _written("\n\n".join(blocks), buf)

    def to_html(self, buf: Target = None) -> str | None:
        """Write it as HTML, to a path or a file `buf`. None returns the text."""
        lines = []
        for caption, (table, note) in self.parts.items():
            lines += [f"<p><b>{html_escape(caption)}</b></p>", table.to_html()]
            lines += [f"<p>{html_escape(own)}</p>" for own in note.splitlines()]
        return _written("\n".join(lines), buf)

    def to_latex(self, buf: Target = None) -> str | None:
        """Write it for LaTeX's booktabs, to a path or a file `buf`. None returns the text."""
        blocks = []
        for caption, (table, note) in self.parts.items():
            blocks += [f"\\textbf{{{escape(caption)}}}", str(table.to_latex())]
            # The braces keep a line that begins with a bracket from being an option.
            blocks += [f"{{{escape(own)}}}" for own in note.splitlines()]
        return _written("\n\n".join(blocks) + "\n", buf)

    def to_docx(self, path: Any) -> None:
        """Write it for Word, to a `path`, a binary file or an open document. Needs python-docx."""
        write_docx(path, self.parts)

    def to_excel(self, excel_writer: Target | pd.ExcelWriter) -> None:
        """Write one sheet a table, and one of the notes, to a path or a writer. Needs openpyxl."""
        if not isinstance(excel_writer, pd.ExcelWriter):
            with pd.ExcelWriter(excel_writer, engine="openpyxl") as writer:
                return self.to_excel(writer)
        notes = [(k, line) for k, (_, note) in self.parts.items() for line in note.splitlines()]
        sheets = {name: vars(self)[name] for name in ("coefficients", "baseline", "example")}
        sheets["notes"] = JournalTable(notes, columns=["Table", "Note"]).set_index("Table")
        for name, table in sheets.items():
            table.to_excel(excel_writer, sheet_name=name.capitalize())
        return None


def _plain(value: Any) -> str:
    return f"{value:z.10g}" if isinstance(value, float | np.floating) else str(value)


def _named(cause: Label) -> str:
    return cause if isinstance(cause, str) else f"cause {cause}"


def _coefficients(model: Any, spelt: Spelt, own: Numbers) -> tuple[JournalTable, str]:
    design, references = model._design, model.factor_levels_
    rows = {"Constant": [f"{value:z.4f}" for value in own.constant]}
    for name, parts, coef, places in zip(design.names, design.parts, own.coef.T, own.places):
        if len(parts) == 1 and parts[0].kind == "level" and parts[0].name in references:
            rows.setdefault(f"{parts[0].name}[{parts[0].reference}]", ["Reference"] * len(coef))
        rows[name + " (term)" * (name == "Constant")] = [f"{b:z.{places}f}" for b in coef]
    headings = [
        f"LP{k}: {_named(cause)}" if k else "Coefficient" for k, cause in zip(own.marks, own.causes)
    ]
    table = JournalTable(list(rows.values()), pd.Index(list(rows), name="Term"), headings)
    subject = "Each linear predictor" if len(own.causes) > 1 else "The linear predictor LP"
    notes = [f"{subject} is the constant plus the sum of each term times its coefficient."]
    if own.n_imputations > 1:
        notes.append(f"They are the means over {own.n_imputations} imputations.")
    for name, knots in spelt.knots.items():
        notes.append(
            f"{name} is a restricted cubic spline with knots at {', '.join(map(str, knots))}."
        )
    defined = [f"{name} = {text}" for name, text in zip(design.names, spelt.terms) if name != text]
    if any(" is " in line for line in defined):
        notes.append("A statement in square brackets is 1 if it is true, and else 0.")
    if any(re.search("[<>=]| in ", re.sub(r"\[.*?\]", "", text)) for text in spelt.terms):
        notes.append("A comparison is 1 if it is true, and else 0.")
    if any("ifelse(" in text for text in spelt.terms):
        notes.append("ifelse(a, b, c) is b if a is true, and else c.")
    if any("log(" in text for text in spelt.terms):
        notes.append("log is the natural logarithm.")
    return table, "\n".join(notes + defined)


def _linked(form: Linked, own: Numbers) -> tuple[pd.DataFrame, list[str]]:
    times = pd.Index([_plain(time) for time in own.times], name="Time")
    table = pd.DataFrame({"B": [digits(b, 0 < b < 1) for b in form.baseline]}, times)
    risk = link_formula(form.links[form.own], "B", f"LP{own.marks[form.own]}")
    if form.ends is None:
        return table, [f"risk = {risk}"]
    ends = zip(form.links, form.ends, own.marks)
    total = " + ".join(link_formula(kind, digits(end, True), f"LP{k}") for kind, end, k in ends)
    return table, [f"D = max({total}, 1)", f"risk = ({risk}) / D"]


def _summed(form: Periods, own: Numbers) -> tuple[pd.DataFrame, list[str]]:
    columns = {f"h{k}": list(map(digits, row)) for k, row in zip(own.marks, form.hazard)}
    if form.steps is not None:
        columns["m"] = [f"{count:.1f}" for count in form.steps]
    table = pd.DataFrame(columns, pd.Index([_plain(end) for end in form.ends], name="Period to"))
    terms = [f"h{k} * exp(LP{k})" for k in own.marks]
    return table, [
        f"H = {' + '.join(terms)}",
        "q = 1 - " + ("exp(-H)" if form.steps is None else "max(1 - H / m, 0)^m"),
        "risk = risk + S * q" + f" * {terms[form.own]} / H" * (len(terms) > 1),
        "S = S * (1 - q)",
    ]


def _accuracy(own: Numbers) -> str:
    ends = (
        np.ceil(own.usual.min(axis=0) * 10 - 0.01) / 10,
        np.floor(own.usual.max(axis=0) * 10 + 0.01) / 10,
    )
    reach = " and ".join(f"LP{k} from {a:z.1f} to {b:z.1f}" for k, a, b in zip(own.marks, *ends))
    error, worst = (np.ceil(value * 1e4 + 1e-9) / 1e4 for value in (own.error, own.worst))
    return (
        f"By time {' or '.join(map(_plain, own.times))}, this is within {error:.4f} of the model's "
        f"risk in {len(own.usual):,} simulated rows, with {reach}."
    ) + f" Higher ones were off by up to {worst:.4f}." * int(worst > error)


def _baseline(model: Any, own: Numbers) -> tuple[JournalTable, str, str]:
    design, first = model._design, next(iter(own.forms.values()))
    write: Any = _summed if isinstance(first, Periods) else _linked
    table, lines = write(first, own)
    if design.strata is not None:
        tables = [write(form, own)[0] for form in own.forms.values()]
        strata = [_plain(design.strata[code]) for code in own.forms]
        names = ", ".join(feature_names(model)[k] for k in design.strata_columns)
        table = pd.concat(tables, keys=strata, names=[names])
    if isinstance(first, Periods):
        lead = (
            "Each line has the baseline hazards that accrue in its period"
            + ", and the number m of equal steps in which they do" * (first.steps is not None)
            + ". Start with a risk of 0, and a chance S of no event of 1. For each period up to "
            "the time wanted, unless its hazards are 0, work out in turn:"
        )
    elif first.ends is None:
        lead = "B is the baseline risk by each time, for an LP of 0."
    else:
        lead = "B is the baseline risk by each time. D keeps the causes' total risk within 1."
    notes = [lead, *lines, _accuracy(own)]
    if model._span is not None and (start := model._span.first.min()) > 0:
        notes.append(f"The risks are for those who are event-free at time {start:g}.")
    return JournalTable(table), "\n".join(notes), "\n".join(lines)


def _example(names: list[str], own: Numbers, terms: np.ndarray, stratum: int) -> JournalTable:
    LP, form = own.coef @ terms + own.constant, own.forms[stratum]
    rows = [(name, f"{value:z.7g}") for name, value in zip(names, terms) if value]
    rows += [(f"LP{k}", f"{value:z.4f}") for k, value in zip(own.marks, LP)]
    if isinstance(form, Linked) and form.ends is not None:
        rows.append(("D", f"{form.total(LP[None])[0]:.4f}"))
    for time, risk in zip(own.times, form.risks(LP[None])[0]):
        shown = f"{risk:.4f}" if risk >= 0.01 else f"{risk:.3g}"
        rows.append((f"Risk by {name_time(time).lower()}", shown))
    return JournalTable(rows, columns=["Quantity", "Value"]).set_index("Quantity")


def lay_out(
    model: Any, spelt: Spelt, own: Numbers, shown: dict[str, Any], terms: np.ndarray, stratum: int
) -> RiskEquation:
    """Word an equation, with a worked row: its columns as `shown`, its `terms` and its stratum."""
    coefficients, definitions = _coefficients(model, spelt, own)
    baseline, steps, formula = _baseline(model, own)
    example = _example(model._design.names, own, terms, stratum)
    row = ", ".join(f"{name} is {_plain(value)}" for name, value in shown.items())
    cause = _named(own.cause)
    parts = {
        f"Coefficients for the risk of {cause}": (coefficients, definitions),
        f"Baseline for the risk of {cause}": (baseline, steps),
        "Worked example": (example, f"Here {row}." + " The other terms are 0." * (not terms.all())),
    }
    return RiskEquation(coefficients, baseline, example, formula, own.error, parts)
