"""Files beside the sample request, each in place of the sample of its kind."""

import io
import json
from pathlib import Path

import openpyxl
import pytest

from cva_engine.errors import InputError
from cva_service.examples import sample_files
from cva_service.files.merge import File, ReadOptions, merge_files

EXPORTS = Path(__file__).parent / "exports"
SAMPLES = sample_files()
REQUEST = json.loads(SAMPLES["request.json"])
WHOLE = merge_files(REQUEST, **{kind: File(kind, SAMPLES[f"{kind}.csv"]) for kind in ("trades", "quotes")}).request
HEADER = "id,type,index,direction,notional,fixed_rate,start,end"
TERMS = "swap,ESTR,pay_fixed,10000000,0.027,2024-09-16,2031-09-16"
SWAP = {"type": "swap", "id": "A", "index": "ESTR", "direction": "pay_fixed", "notional": 1e7, "fixed_rate": 0.027} | {
    "start": "2024-09-16",
    "end": "2031-09-16",
}


def read(kind, *contents, request=WHOLE, **options):
    files = [File(f"{n}.csv", each.encode() if isinstance(each, str) else each) for n, each in enumerate(contents)]
    request = {field: value for field, value in request.items() if field != kind}
    return merge_files(request, **{kind: files}, options=ReadOptions(**options))


def refusal(*arguments, **options):
    with pytest.raises(InputError) as caught:
        read(*arguments, **options)
    return str(caught.value)


def with_column(heading, *cells):
    """One swap for each cell."""
    return f"{HEADER},{heading}\n" + "".join(f"{chr(65 + n)},{TERMS},{cell}\n" for n, cell in enumerate(cells))


def workbook(rows, formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for address, number_format in dict(formats).items():
        book.active[address].number_format = number_format
    book.save(out := io.BytesIO())
    return out.getvalue()
