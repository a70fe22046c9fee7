from .browsing import (
    Event,
    Opened,
    StudyRecording,
    find_recordings,
    match_paths,
    open_recording,
    readable_files,
    study_recordings,
)
from .cli.run import run_command
from .context import Context, Note, current, library_warnings, note, scope, warn
from .data.blocks import Blocks
from .data.channels import biosemi_names
from .data.columns import CODE, IS_EVENT
from .data.envelope import Envelope
from .data.events import BREAK, code_of, natural_key, segments
from .data.lateral import channel_pairs
from .data.names import (
    BRAIN_TYPES,
    axial_gradiometers,
    channel_key,
    channels_by_type,
    find_channels,
    good_channels,
    is_eye,
    is_numbered_cap,
    unit_of,
)
from .data.positions import fit_sphere, montage_positions, positions
from .data.tables import file_name, parse_table, read_table, write_table
from .data.trials import in_condition
from .data.triggers import annotate_triggers
from .data.windows import window_slice
from .engine.runner import run
from .errors import DataError, ErpkitError, NotMeasurable, StudyError, explain, listing, suggest
from .hookspecs import hookimpl, hookspec
from .methods.base import Citation, Figure, Method, plain
from .methods.continuous import Continuous, continuous
from .methods.correction import adjust_p
from .methods.describe import parameters
from .methods.discovery import bundled, collect, find_method, installed, installed_methods
from .methods.feature import Feature, Measured, Measurement, Signal, as_measured_by, transform_of
from .methods.followers import with_followers_merged
from .methods.hindsight import Hindsight, Recounts
from .methods.log_format import LogFormat, read_log
from .methods.noise import UnderNoise
from .methods.parameters import File, Hertz, Microvolts, Names, Seconds, Settings, Window
from .methods.reader import LAST_RESORT, Reader, Recording
from .methods.recipe import Outline, Recipe, StudyFile
from .methods.roster import Roster
from .methods.shortcuts import Fits, HighPasses, ReadsInBlocks, has_shortcut
from .methods.stages import Estimator, LinearReference, Preprocessor, Reference, Selector
from .methods.statistic import Outcome, Statistic
from .methods.waveform import Waveform
from .methods.writer import Writer
from .moved import check_method
from .results.group import Group
from .results.loading import load_results
from .results.results import Results
from .results.saved import Saved
from .study.file import load_study
from .study.model import Study
from .study.subjects import Source
from .study.variants import Variant
from .text import level_key, read_text

__version__: str
__all__ = [
    "BRAIN_TYPES",
    "BREAK",
    "CODE",
    "IS_EVENT",
    "LAST_RESORT",
    "Blocks",
    "Citation",
    "Context",
    "Continuous",
    "DataError",
    "Envelope",
    "ErpkitError",
    "Estimator",
    "Event",
    "Feature",
    "Figure",
    "File",
    "Fits",
    "Group",
    "Hertz",
    "HighPasses",
    "Hindsight",
    "LinearReference",
    "LogFormat",
    "Measured",
    "Measurement",
    "Method",
    "Microvolts",
    "Names",
    "NotMeasurable",
    "Note",
    "Opened",
    "Outcome",
    "Outline",
    "Preprocessor",
    "Reader",
    "ReadsInBlocks",
    "Recipe",
    "Recording",
    "Recounts",
    "Reference",
    "Results",
    "Roster",
    "Saved",
    "Seconds",
    "Selector",
    "Settings",
    "Signal",
    "Source",
    "Statistic",
    "Study",
    "StudyError",
    "StudyFile",
    "StudyRecording",
    "UnderNoise",
    "Variant",
    "Waveform",
    "Window",
    "Writer",
    "adjust_p",
    "annotate_triggers",
    "as_measured_by",
    "axial_gradiometers",
    "biosemi_names",
    "bundled",
    "channel_key",
    "channel_pairs",
    "channels_by_type",
    "check_method",
    "code_of",
    "collect",
    "continuous",
    "current",
    "explain",
    "file_name",
    "find_channels",
    "find_method",
    "find_recordings",
    "fit_sphere",
    "good_channels",
    "has_shortcut",
    "hookimpl",
    "hookspec",
    "in_condition",
    "installed",
    "installed_methods",
    "is_eye",
    "is_numbered_cap",
    "level_key",
    "library_warnings",
    "listing",
    "load_results",
    "load_study",
    "match_paths",
    "montage_positions",
    "natural_key",
    "note",
    "open_recording",
    "parameters",
    "parse_table",
    "plain",
    "positions",
    "read_log",
    "read_table",
    "read_text",
    "readable_files",
    "run",
    "run_command",
    "scope",
    "segments",
    "study_recordings",
    "suggest",
    "transform_of",
    "unit_of",
    "warn",
    "window_slice",
    "with_followers_merged",
    "write_table",
]
