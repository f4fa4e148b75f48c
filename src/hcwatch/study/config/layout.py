"""The keys that say how a file of data is read."""

from typing import Annotated, Any

from pydantic import PlainValidator

from hcwatch.reading import delimited
from hcwatch.study.config.entries import Text
from hcwatch.study.config.values import LIST, Section, choice


def _decimal(value: Any) -> str:
    if value not in (".", ","):
        raise ValueError(f"is {value!r:.80}; it must be '.' or ','.")
    return value


class LayoutSection(Section):
    """They mean what the monitor's options of these names do."""

    time_column: Text | None = None
    stream_column: Text | None = None
    value_column: Text | None = None
    columns: Annotated[tuple[Text, ...], LIST] | None = None
    exclude: Annotated[tuple[Text, ...], LIST] | None = None
    header: bool | None = None
    delimiter: Annotated[str, PlainValidator(lambda value: delimited.delimiter(str(value)))] | None = None
    decimal: Annotated[str, PlainValidator(_decimal)] | None = None
    encoding: Text | None = None
    date_order: Annotated[str, choice("dmy", "mdy")] | None = None
    sheet: Annotated[str, PlainValidator(str)] | None = None
    serial_dates: bool | None = None

    @property
    def layout(self) -> tuple[tuple[str, Any], ...]:
        given = self.model_fields_set & LayoutSection.model_fields.keys()
        return tuple((key, getattr(self, key)) for key in sorted(given) if getattr(self, key) is not None)
