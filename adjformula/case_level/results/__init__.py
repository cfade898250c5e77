"""The public results of `two_way` and of its bootstraps."""

from adjformula.storage.old_paths import old_classes

__getattr__ = old_classes(__name__, "BootstrapResults", "TwoWayResults")
