"""Numbers and tables as a journal prints them, in text, HTML, LaTeX, Excel and Word."""

from skcr._printing.estimates import (
    LIMITS,
    EstimateTable,
    NetSurvivalTable,
    median_column,
    text_table,
)
from skcr._printing.latex import escape
from skcr._printing.lines import Line, outline
from skcr._printing.numbers import (
    decimals,
    format_count,
    format_interval,
    format_p,
    format_percent,
    is_answer,
    name_group,
    name_imputed,
    name_limits,
    name_time,
    significant,
)
from skcr._printing.printer import JournalTable, Printer, write_docx
