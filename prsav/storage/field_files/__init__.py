"""Initial fields from the files that people bring."""

from prsav.storage.field_files.reading import fingerprint, read_field, require_usable
from prsav.storage.field_files.source import FieldFile

__all__ = ["FieldFile", "fingerprint", "read_field", "require_usable"]
