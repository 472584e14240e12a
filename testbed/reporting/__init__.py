"""Reports: one self-contained HTML page, and its figures as PDF and PNG."""

from testbed.reporting.page import report

__all__ = ["report"]
