"""Stata, SAS and Parquet files, whose columns already have names and types."""

import io
import warnings
from typing import Literal

import pandas as pd

from agreement_mixed import caps
from agreement_mixed.errors import AgreementError, DataError, missing_extra
from agreement_mixed.io.decoding import decode
from agreement_mixed.io.grid import enforce_shape
from agreement_mixed.io.remarks import Remarks
from agreement_mixed.notes import Option

Kind = Literal["Stata", "SAS", "SAS transport", "Parquet"]

_XPORT_ZERO = 16.0**-65


def read_typed(data: bytes, kind: Kind, encoding: str | None, notes: Remarks) -> pd.DataFrame:
    """The file as pandas reads it, with text as ``str``."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if kind == "Parquet":
                table = _parquet(data)
            elif kind == "Stata":
                table = _stata(data, notes)
            else:
                table = _sas(data, kind)
    except AgreementError:
        raise
    except Exception as error:  # these parsers raise whatever a damaged header leads them to
        raise DataError(
            f"The file cannot be read as {kind} data ({type(error).__name__}). It may be "
            "damaged; export it again, or as CSV."
        ) from None
    enforce_shape(*table.shape)
    for position, (_, column) in enumerate(table.items()):
        if pd.api.types.infer_dtype(column, skipna=True) == "bytes":
            raw = column.dropna().unique().tolist()
            joined = b"\n".join(b" ".join(item.splitlines()) for item in raw)
            texts = decode(joined.replace(b"\0", b""), encoding, notes).split("\n")
            table.isetitem(position, column.map(dict(zip(raw, texts, strict=False))))
    return table


def _parquet(data: bytes) -> pd.DataFrame:
    try:
        from pyarrow import parquet
    except ImportError:
        raise missing_extra("Reading Parquet", "parquet") from None
    about = parquet.read_metadata(io.BytesIO(data))
    enforce_shape(about.num_rows, about.num_columns)
    unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    caps.enforce(unpacked, caps.WORKBOOK_BYTES, "bytes in the unpacked file")
    table = pd.read_parquet(io.BytesIO(data))
    # A named index is data, unless it is the one that `read` gives.
    named = [name for name in table.index.names if name not in (None, "row", *table.columns)]
    return table.reset_index(named) if named else table


def _stata(data: bytes, notes: Remarks) -> pd.DataFrame:
    """Stata does not record whether labels have an order, so they are given none."""
    codes = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    try:
        labelled = pd.read_stata(io.BytesIO(data), order_categoricals=False)
    except ValueError:
        notes.tell(
            "value_labels",
            "The file's value labels are not unique, so their codes were read instead.",
        )
        return codes
    for name, column in labelled.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            if all(isinstance(label, str) for label in column.cat.categories):
                codes[name] = column
            else:
                named = [label for label in column.cat.categories if isinstance(label, str)]
                if named:
                    notes.doubt(
                        "value_labels",
                        f"Only some values of {name!r} have labels, such as {named[0]!r}, so "
                        "their codes were read. If a code means missing, give it in ",
                        Option("missing"),
                        ".",
                    )
    return codes


def _sas(data: bytes, kind: Kind) -> pd.DataFrame:
    table = pd.read_sas(io.BytesIO(data), format="sas7bdat" if kind == "SAS" else "xport")
    # pandas turns the transport format's zero into its smallest positive number.
    return table if kind == "SAS" else table.replace(_XPORT_ZERO, 0.0)
