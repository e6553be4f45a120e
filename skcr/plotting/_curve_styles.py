"""The names, colours and dashes of a set of curves."""

from collections.abc import Mapping
from typing import Any

from skcr._input import Label, preview, warn_of_input
from skcr._printing import is_answer, name_group
from skcr.plotting import _canvas as canvas
from skcr.plotting._curve_data import Curve


class CurveStyles:
    """Names the `curves` by their `causes` and `groups`, as the user's `labels` rename them."""

    def __init__(self, curves: list[Curve], labels: Any) -> None:
        self.curves, self._labels = curves, labels
        self.causes = list(dict.fromkeys(curve.cause for curve in curves))
        self.groups = list(dict.fromkeys(curve.group for curve in curves))
        self._renamed = self._by_key(labels, "labels")

    def _by_key(self, given: Any, argument: str) -> dict[tuple[str, Label], Any]:
        """Resolve the keys of a dict to ("cause", c) or ("group", g)."""
        if not isinstance(given, Mapping):
            return {}
        known = [("cause", c) for c in self.causes] + [("group", g) for g in self.groups]
        resolved: dict[tuple[str, Label], Any] = {}
        for key, value in given.items():
            matches = [full for full in known if key in (full, full[1])]
            if not matches:
                warn_of_input(
                    f"{key!r} in {argument} matches no curve.",
                    "The causes and groups drawn are "
                    f"{preview((value for _, value in known if value is not None), 10)}.",
                )
            if len(matches) > 1:
                raise ValueError(
                    f"{key!r} in {argument} is both a cause and a group. Write "
                    f"{preview(matches)} instead, as you mean."
                )
            resolved |= dict.fromkeys(matches, value)
        return resolved

    def name(self, kind: str, value: Label) -> str:
        """Name a "cause" or a "group"."""
        if (kind, value) in self._renamed:
            return str(self._renamed[kind, value])
        if isinstance(value, tuple):
            return name_group(value, self.curves[0].by)
        by = self.curves[0].by
        if kind == "group" and by and isinstance(by[0], str) and is_answer(value):
            return f"{by[0]}: {value}"
        return value if isinstance(value, str) else f"{kind} {value}"

    def names(self, titled: str | None) -> list[str]:
        """Name each curve, leaving out the "cause" or "group" that the axes are `titled` with."""
        if self._labels is not None and not isinstance(self._labels, Mapping):
            return canvas.as_names(self._labels, len(self.curves), "labels", "")
        keys = ([("cause", curve.cause), ("group", curve.group)] for curve in self.curves)
        return [
            ", ".join(self.name(*k) for k in own if k[1] is not None and k[0] != titled)
            for own in keys
        ]

    def looks(self, styles: Any, titled: str | None, earlier: int) -> list[dict[str, Any]]:
        """Colour whichever of causes and groups is more numerous, and dash the other.

        Where only one of them varies in a panel it gets both, so that it reads in grey. Where both
        do, the width goes with the colour.
        """
        keyed, looks = self._by_key(styles, "styles"), []
        listed = [{}] * len(self.curves) if isinstance(styles, Mapping | None) else styles
        if len(listed) != len(self.curves):
            raise ValueError(f"styles has {len(listed)} items for {len(self.curves)} curves.")
        for curve, own in zip(self.curves, listed):
            color, dash = (self.causes.index(curve.cause), self.groups.index(curve.group))
            if titled == "cause" or (not titled and len(self.groups) > len(self.causes)):
                color, dash = dash, color
            if titled or min(len(self.groups), len(self.causes)) == 1:
                dash = color
            lap, color = divmod(color, len(canvas.COLORS))
            dashes = canvas.DASHES[(earlier + dash + lap) % len(canvas.DASHES)]
            look: dict = {"color": canvas.COLORS[color], "linestyle": dashes}
            if not titled and min(len(self.groups), len(self.causes)) > 1:
                look["linewidth"] = (1.5, 0.8, 2.5)[color % 3]
            by_key = (
                keyed.get(key, {}) for key in (("cause", curve.cause), ("group", curve.group))
            )
            looks.append(canvas.merge_looks(look, *by_key, own))
        return looks
