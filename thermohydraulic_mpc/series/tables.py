"""A table of text from a file."""

from pathlib import Path

import pandas as pd

from thermohydraulic_mpc.errors import InputError


def read_table(path: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(path, dtype=str, encoding="utf-8-sig", skipinitialspace=True)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise InputError(f"{path}: {str(error).strip()}. Save it as CSV in UTF-8.") from None
