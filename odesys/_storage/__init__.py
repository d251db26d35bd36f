"""Results that last: one versioned .npz file, and export to CSV and pandas."""

from ._export import to_csv, to_dataframe
from ._load import load
from ._save import save

__all__ = ["load", "save", "to_csv", "to_dataframe"]
