"""The PostgreSQL back end."""

from ._backend import Postgres as Postgres
from ._url import is_postgres as is_postgres
