"""The file formats of scenarios. `encode` runs wherever the paths are made, and `writer` where the file is."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

Columns = dict[str, NDArray[Any]]


class Parquet:
    def encode(self, columns: Columns) -> Columns:
        return columns

    @contextmanager
    def writer(self, path: Path, names: list[str], record: str) -> Iterator[Callable[[Any], object]]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        fields = [pa.field(name, pa.int64() if name == "path" else pa.float64(), nullable=False) for name in names]
        schema = pa.schema(fields, metadata={"affinery": record})
        # Random digits do not compress, and trying to would take most of the time.
        options = {"use_dictionary": names[:2], "write_statistics": names[:2], "compression": "none"}
        with path.open("wb") as file, pq.ParquetWriter(file, schema, **options) as parquet:
            yield lambda columns: parquet.write_table(pa.table(columns, schema=schema))


class Csv:
    def encode(self, columns: Columns) -> bytes:
        """Every digit is kept. Arrow prints ten times as fast as pandas, but is optional."""
        if not find_spec("pyarrow"):
            import pandas as pd

            return pd.DataFrame(columns).to_csv(header=False, index=False, lineterminator="\n").encode()
        import pyarrow as pa
        import pyarrow.csv

        sink = pa.BufferOutputStream()
        pyarrow.csv.write_csv(pa.table(columns), sink, pyarrow.csv.WriteOptions(include_header=False))
        return bytes(sink.getvalue())

    @contextmanager
    def writer(self, path: Path, names: list[str], record: str) -> Iterator[Callable[[Any], object]]:
        with path.open("wb") as file:
            file.write(f"{','.join(names)}\n".encode())
            yield file.write


Layout = Parquet | Csv


def layout_for(path: str | os.PathLike[str]) -> Layout:
    suffix = Path(path).suffix.lower()
    if suffix not in (".parquet", ".csv"):
        raise ValueError(f"{os.fspath(path)}: scenarios are written to a file that ends in .parquet or .csv")
    if Path(path).is_dir():
        raise ValueError(f"{os.fspath(path)}: is a folder")
    if suffix == ".parquet" and not find_spec("pyarrow"):
        raise ImportError('Parquet needs pyarrow: run `pip install ".[parquet]"` in a clone, or write a .csv file')
    return Parquet() if suffix == ".parquet" else Csv()
