"""The user's words for the names in a table."""

import re
from collections.abc import Mapping

# A level's dummy, as formulaic and as i() name it.
_LEVEL = re.compile(r"(?:C\(([^,]+?)(?:,.*)?\)|(.+?))\[(?:T\.)?(.*)\]|(.+?)::(.*)")


class Labels:
    """Looks a name up, whatever its spacing; or else the parts that it is made of."""

    def __init__(self, labels: Mapping[str, str]) -> None:
        self.labels = {str(k).replace(" ", ""): str(v) for k, v in labels.items()}

    def _find(self, name: str) -> str | None:
        return self.labels.get(name.replace(" ", ""))

    def _part(self, name: str) -> str:
        if (found := self._find(name)) is not None:
            return found
        if level := _LEVEL.fullmatch(name):
            variable, value = (text for text in level.groups() if text is not None)
            if label := self._find(variable) or self._find(f"C({variable})"):
                return f"{label}: {value}"
        return name

    def __call__(self, name: str) -> str:
        if (found := self._find(name)) is not None:
            return found
        # Cut an interaction at each colon that is single, unspaced and unbracketed.
        parts = re.split(r"(?<!:):(?![: ])(?![^\[(]*[\])])", name)
        labelled = list(map(self._part, parts))
        return name if labelled == parts else " x ".join(labelled)
