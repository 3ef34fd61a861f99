"""Reading tables as people save them, and writing files whole."""

from agreement_mixed.io.atomic import check_writable, write_whole
from agreement_mixed.io.reader import read

__all__ = ["check_writable", "read", "write_whole"]
