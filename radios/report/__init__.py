"""A run's results: the stations' own files, merged into report.json, sinr.csv, figures and a table."""

from radios.report.build import Report
from radios.report.folder import load_report, merge_folder, write_report

__all__ = ["Report", "load_report", "merge_folder", "write_report"]
