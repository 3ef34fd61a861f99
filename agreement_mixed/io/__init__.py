"""Reading tables as people save them, and writing files whole."""

from agreement_mixed.io.atomic import check_writable, write_whole
from agreement_mixed.io.reader import read
from agreement_mixed.layout.wide import to_long

__all__ = ["check_writable", "read", "to_long", "write_whole"]
