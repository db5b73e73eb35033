"""Networks of direct dependence between places, and when in the year they change.

The public names are listed in __init__.pyi. Each is imported on first use, so that importing the
package is instant.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("__version__")
