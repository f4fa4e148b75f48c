"""A Snakemake logger plugin that hands its events to our display."""

from logging import LogRecord
from types import ModuleType

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from hcwatch.cli.progress.display import Display

_NAME = "hcwatch"


def register_logger(display: Display) -> str:
    """Return the plugin's name. It is not an installed package, so other workflows never load it."""

    class LogHandler(LogHandlerBase):
        writes_to_stream = display.replaces_log
        writes_to_file = False
        has_filter = True
        has_formatter = True
        needs_rulegraph = False

        def emit(self, record: LogRecord) -> None:
            try:
                display.hear(record)
            except Exception:  # an error would end the thread that serves every logger
                self.handleError(record)

    module = ModuleType(f"snakemake_logger_plugin_{_NAME}")
    vars(module)["LogHandler"] = LogHandler
    LoggerPluginRegistry().register_plugin(module.__name__, module)
    return _NAME
