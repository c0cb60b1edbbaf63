"""Opens an input file, with a plugin's reader or else with the built-in ones."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sinemod.dsp import Array
from sinemod.errors import InputError, PluginError, SinemodError, described
from sinemod.host.plugins.formats import Reader
from sinemod.host.plugins.registry import Registry
from sinemod.io.formats import AudioFormat
from sinemod.io.partials import own_partials_source, partials_source
from sinemod.io.scratch import Store
from sinemod.io.source import AudioSource, Source, array_source, check_readable, file_source
from sinemod.model.audio import Audio
from sinemod.model.partials import Partials


@contextmanager
def open_source(
    path: Path,
    registry: Registry,
    kind: type = Audio,
    scratch: Path | None = None,
    stream: int | None = None,
) -> Iterator[Source]:
    """Open a file as `Audio` or `Partials`. What must be decoded goes to the folder `scratch`."""
    reader = registry.reader_for(path, kind)
    if reader is None and kind is Audio:
        with file_source(path, scratch, stream) as source:
            yield source
    elif reader is None:
        yield partials_source(path)
    else:
        check_readable(path)
        if (stream or 1) > 1:
            raise InputError(f"{path}: there is no audio stream {stream}; the file has 1")
        with closing(Store(scratch)) as store:
            with _blaming(reader, path):
                read = _sound(reader, path, store) if kind is Audio else _partials(reader, path)
            yield read


def _partials(reader: Reader, path: Path) -> Source:
    partials = reader.read(path)
    if not isinstance(partials, Partials):
        raise TypeError(f"it gave {type(partials).__name__}, not Partials")
    source = own_partials_source(partials)
    source.name = str(path)
    return source


def _sound(reader: Reader, path: Path, store: Store) -> AudioSource:
    """Put a reader's pieces into a scratch file, so that memory holds only one at a time."""
    result = reader.read(path)
    first: AudioSource | None = None
    length = 0
    for piece in [result] if isinstance(result, Audio) else result:
        if not isinstance(piece, Audio):
            raise TypeError(f"it gave {type(piece).__name__}, not Audio")
        if piece.samples.dtype.kind != "f":
            raise TypeError(f"its samples are {piece.samples.dtype}, not floats")
        checked = array_source(piece.samples, piece.rate)
        first = first or checked
        if (checked.rate, checked.channels) != (first.rate, first.channels):
            raise ValueError("its pieces differ in their rate or their channels")
        samples = piece.samples.reshape(checked.length, checked.channels)
        samples = samples.astype(first.format.dtype, copy=False)
        store.append(Audio(samples, first.rate, length), length + len(samples))
        length += len(samples)
    if first is None:
        raise InputError(f"{path}: the file holds no sound")

    def read(start: int, stop: int) -> Array:
        return store.read(start, stop).samples

    audio_format = AudioFormat(subtype=first.format.subtype)
    return AudioSource(str(path), first.rate, first.channels, length, audio_format, read)


@contextmanager
def _blaming(reader: Reader, path: Path) -> Iterator[None]:
    """Turn an unexpected exception into an error that names the reader and the file."""
    try:
        yield
    except SinemodError:
        raise
    except Exception as error:
        subject = f"the reader of .{reader.extension} files"
        raise PluginError(f"{path}: {subject} failed: {described(error)}") from error
