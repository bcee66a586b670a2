"""Binary files, which their own libraries read: arrays, and tables with typed columns."""

import math
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.table import Source, Table, from_arrow, typed_labels
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import NUMERIC, Array
from mggmfdr.messages import MGGMError, Refusal, optional_module

# --------------------------------------------------------------------------------------------------
# Clear errors for files that are damaged, or too large to load.


@contextmanager
def refusing_damage(message: str, advice: str) -> Iterator[None]:
    """Re-raise an exception in the block as a "damaged-file" error that begins with `message`.

    Parsers raise almost anything on unexpected bytes, so the block should hold little else.
    """
    try:
        yield
    except Warning:  # which is raised if the user's filter says "error"
        raise
    except Exception as error:
        is_ours = isinstance(error, MGGMError)
        if is_ours and vars(error)["code"] in (Refusal.TOO_LARGE.code, Refusal.NOT_INSTALLED.code):
            raise
        cause = str(error) if is_ours else f"{type(error).__name__}: {error}"
        raise Refusal.DAMAGED_FILE(f"{message} ({cause}).", advice) from error


def require_room(path: Path | str, size: float) -> None:
    """Raise an error if `size`, the bytes of the decompressed file, would not fit in memory."""
    require_memory(
        int(size // 8),
        f"{path}, once it is decompressed,",
        "Keep fewer lines or columns; or save the data as npy, which is mapped and not loaded.",
    )


def verify_zip(path: Path, file: Any) -> None:
    """Check a zip archive's size and checksums, which its readers may not get as far as."""
    with zipfile.ZipFile(file) as archive:
        require_room(path, sum(member.file_size for member in archive.infolist()))
        if broken := archive.testzip():
            raise Refusal.DAMAGED_FILE(f"{broken} has the wrong checksum")


# --------------------------------------------------------------------------------------------------
# Files of arrays: NumPy's npy and npz, and MATLAB's mat.

Arrays = dict[str, Array]


def read_npy(path: Path, file: Any) -> Arrays:
    """Return the array under the name "data". It is mapped, unless it was compressed."""
    array = np.load(file, mmap_mode="r" if file is path else None)
    if file is path and array.offset + array.nbytes != path.stat().st_size:
        raise Refusal.DAMAGED_FILE("its header does not match its size")
    return {"data": array}


def read_npz(path: Path, file: Any) -> Arrays:
    """Return the arrays by name. NumPy refuses pickles, which are unsafe."""
    verify_zip(path, file)
    with np.lib.npyio.NpzFile(file) as archive:
        return {name: np.asarray(array) for name, array in archive.items()}


def read_matlab(path: Path, file: Any) -> Arrays:
    """Return the variables by name. A cell array of matrices becomes an object array."""
    from scipy import io

    file = str(file) if file is path else file
    if io.matlab.matfile_version(file, appendmat=False)[0] == 2:
        return _read_matlab_hdf5(path, file)
    require_room(path, sum(8 * math.prod(x[1]) for x in io.whosmat(file, appendmat=False)))
    contents = io.loadmat(file, appendmat=False)
    return dict(pair for name, value in contents.items() for pair in _flattened(name, value))


def _object_array(items: Sequence[Any]) -> Array:
    """Return a 1-D array of the items. ``np.array`` would stack those of equal shape."""
    cells = np.empty(len(items), dtype=object)
    for k, item in enumerate(items):
        cells[k] = item
    return cells


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """Yield a MATLAB variable as (name, array) pairs, with "struct.field" for a struct's fields."""
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item())
    elif value.dtype.names:  # D(i).data is read as the cell array D.data
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field])
    elif value.dtype == object:
        items = [np.asarray(item) for item in value.ravel(order="F")]
        if any(item.dtype.kind not in NUMERIC + "U" for item in items):
            return  # structs and the like are not data
        if all(item.size == 1 for item in items):
            yield name, np.array([item.item() for item in items])
        elif all(item.ndim == 2 and item.size for item in items):
            yield name, _object_array(items)
    elif value.dtype.kind == "U":  # the lines of a character matrix are padded
        yield name, np.char.rstrip(value)
    elif value.ndim == 2 and 1 in value.shape:
        # MATLAB stores a vector as a matrix, and by default even whole numbers as floats.
        whole = value.dtype.kind == "f" and np.isfinite(value).all() and not (value % 1).any()
        yield name, value.ravel().astype(np.int64) if whole else value.ravel()
    else:
        yield name, value


def _read_matlab_hdf5(path: Path, file: Any) -> Arrays:
    """Read the format of ``save -v7.3``, which stores every array transposed."""
    h5py = optional_module("h5py", extra="matlab", purpose="Reading MATLAB's format 7.3")

    def read(item: Any) -> Array:
        if isinstance(item, h5py.Group):  # a struct in a cell
            return np.empty(0, dtype=object)
        if item.attrs.get("MATLAB_empty"):  # its values are then its shape
            return np.empty((0, 0))
        values = item[()].T
        if h5py.check_ref_dtype(item.dtype):
            return _object_array([read(item.file[ref]) for ref in values.ravel(order="F")])
        if item.attrs.get("MATLAB_class") == b"char":
            return np.array([line.astype("<u2").tobytes().decode("utf-16-le") for line in values])
        return values

    sizes: dict[str, int] = {}  # in bytes, and 0 for a group
    with h5py.File(file, "r") as root:
        root.visititems(lambda name, item: sizes.update({name: getattr(item, "nbytes", 0)}))
        require_room(path, sum(sizes.values()))
        # The group "#refs#" holds the contents of cell arrays, which `read` reaches by reference.
        names = [name for name, size in sizes.items() if size and not name.startswith("#")]
        return dict(pair for x in names for pair in _flattened(x.replace("/", "."), read(root[x])))


# --------------------------------------------------------------------------------------------------
# Files whose columns have types of their own: Parquet, Stata and SPSS.
#
# Each reader takes a function that chooses the columns to read, given the names of them all.

Choose = Callable[[Sequence[str]], list[str]]
_CELL_BYTES = 24  # three float64 copies: in the file's library, in pandas, and in our array


def read_parquet(path: Path, file: Any, choose: Choose) -> Table:
    """Read a file, or a folder of Hive partitions with names such as year=2020."""
    arrow = optional_module("pyarrow", extra="parquet", purpose="Reading Parquet")
    from pyarrow import dataset

    keys = list[str]()
    if file is path:
        # The folders' names are read as text, so that 007 is not 7. polars also keeps the keys in
        # the files, with their own types.
        inside = dataset.dataset(path, format="parquet").schema.names
        keys = sorted({x.name.partition("=")[0] for x in path.rglob("*=*/")} - set(inside))
        hive = dataset.partitioning(arrow.schema([(key, "string") for key in keys]), flavor="hive")
        data = dataset.dataset(path, format="parquet", partitioning=hive if keys else None)
        schema = data.schema
    else:
        data = dataset.ParquetFileFormat().make_fragment(arrow.py_buffer(file.getbuffer()))
        schema = data.physical_schema
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    names = [name for name in schema.names if name not in index]
    columns = [*choose(names), *(name for name in schema.names if name in index)]
    require_room(path, _CELL_BYTES * data.count_rows() * len(columns))
    frame = from_arrow(data.to_table(columns=columns, use_threads=False))
    frame = frame.assign(**{x: typed_labels(frame[x]) for x in keys if x in frame})
    return Table(frame, Source(columns=names))


def read_stata(path: Path, file: Any, choose: Choose) -> Table:
    """Read a dta file. All of Stata's missing values, . and .a to .z, are missing."""
    with pd.read_stata(file, iterator=True, convert_categoricals=False, compression=None) as reader:
        names = list(reader.variable_labels())
        frame, label_sets = reader.read(columns=choose(names)), reader.value_labels()
        # pandas has no public way to tell which set of value labels a variable uses, and its own
        # conversion fails on labels that repeat.
        labels = {x: label_sets.get(y, {}) for x, y in zip(frame, reader._lbllist, strict=True)}
    return Table(frame, Source(columns=names), labels)


def read_spss(path: Path, file: Any, choose: Choose) -> Table:
    """Read a sav or zsav file, in which the codes that it declares missing are missing."""
    pyreadstat = optional_module("pyreadstat", extra="spss", purpose="Reading SPSS files")
    metadata = pyreadstat.read_sav(file, metadataonly=True)[1]
    columns = choose(metadata.column_names)
    require_room(path, _CELL_BYTES * (metadata.number_rows or 0) * len(columns))
    if file is not path:
        file.seek(0)
    frame = pyreadstat.read_sav(file, usecols=columns)[0]
    labels = {name: metadata.variable_value_labels.get(name, {}) for name in frame}
    return Table(frame, Source(columns=metadata.column_names), labels)
