"""Link files: what is sent, over what, and how it is received."""

from testbed.link.loading import load_link
from testbed.link.model import Link

__all__ = ["Link", "load_link"]
