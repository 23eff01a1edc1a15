"""Result folders: written whole or not at all, and read back."""

from seirjax.results.folder import replacing
from seirjax.results.formats import file_name, to_json, write_csv, write_json
from seirjax.results.result import Result

__all__ = ["Result", "file_name", "replacing", "to_json", "write_csv", "write_json"]
