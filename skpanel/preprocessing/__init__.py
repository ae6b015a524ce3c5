"""Transformers that know the panel. All keep the number and order of rows."""

from ._betas import RollingBetas
from ._indexer import PanelIndexer
from ._lags import FirstDifferencer, Lagger
from ._recursive import BackwardDemeaner, ForwardDemeaner
from ._trimmer import Trimmer
from ._winsorizer import Winsorizer
from ._within import BetweenTransformer, MundlakTransformer, WithinTransformer

__all__ = [
    "BackwardDemeaner",
    "BetweenTransformer",
    "FirstDifferencer",
    "ForwardDemeaner",
    "Lagger",
    "MundlakTransformer",
    "PanelIndexer",
    "RollingBetas",
    "Trimmer",
    "Winsorizer",
    "WithinTransformer",
]
