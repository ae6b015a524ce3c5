"""The warnings that skpanel raises. Its errors are plain ``ValueError``."""

__all__ = [
    "CollinearityWarning",
    "FewClustersWarning",
    "InferenceWarning",
    "PanelStructureWarning",
    "PanelWarning",
    "SelectionWarning",
    "UnseenLevelWarning",
]


class PanelWarning(UserWarning):
    """Base class of skpanel's warnings.

    Examples
    --------
    >>> import warnings
    >>> from skpanel.exceptions import PanelWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", PanelWarning)
    """


class PanelStructureWarning(PanelWarning):
    """The ids are absent, or an id, index or column may not mean what it seems to.

    Examples
    --------
    >>> from skpanel.exceptions import PanelStructureWarning
    >>> issubclass(PanelStructureWarning, UserWarning)
    True
    """


class UnseenLevelWarning(PanelWarning):
    """An entity, period or other level did not occur in ``fit``.

    Examples
    --------
    >>> from skpanel.exceptions import UnseenLevelWarning
    >>> issubclass(UnseenLevelWarning, UserWarning)
    True
    """


class CollinearityWarning(PanelWarning):
    """A regressor is absorbed by the effects, or collinear with earlier ones.

    Examples
    --------
    >>> from skpanel.exceptions import CollinearityWarning
    >>> issubclass(CollinearityWarning, UserWarning)
    True
    """


class SelectionWarning(PanelWarning):
    """The number of groups that was chosen is at the edge of those tried.

    Examples
    --------
    >>> from skpanel.exceptions import SelectionWarning
    >>> issubclass(SelectionWarning, UserWarning)
    True
    """


class InferenceWarning(PanelWarning):
    """The standard errors are undefined, or rest on too little.

    Examples
    --------
    >>> from skpanel.exceptions import InferenceWarning
    >>> issubclass(InferenceWarning, UserWarning)
    True
    """


class FewClustersWarning(InferenceWarning):
    """So few clusters or events inform an estimate that its interval is too short.

    Examples
    --------
    >>> from skpanel.exceptions import FewClustersWarning, InferenceWarning
    >>> issubclass(FewClustersWarning, InferenceWarning)
    True
    """
