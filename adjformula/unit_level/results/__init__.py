"""The public results of `adjust`, `adjust_quantile` and `dea`."""

from adjformula.storage.old_paths import old_classes

__getattr__ = old_classes(__name__, "AdjustmentResults", "QuantileResults")
