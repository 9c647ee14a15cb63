"""Data files: read as people save them, and written safely for spreadsheets."""

from mmmc_rs.data.files.reading import TableFile, read_header, read_table
from mmmc_rs.data.files.writing import write_csv

__all__ = ["TableFile", "read_header", "read_table", "write_csv"]
