"""What each text tag describes: the file, one piece, or the music. That decides where it goes."""

CHANNEL_MASK = "waveformatextensible_channel_mask"
"""The tag in which FLAC says which loudspeakers its channels are for."""

OF_THE_FILE = {
    "encoder",
    "major_brand",
    "minor_version",
    "compatible_brands",
    "handler_name",
    "vendor_id",
    "duration",
    "itunsmpb",
    "language",
    "metadata_block_picture",
    "software",
    CHANNEL_MASK,
}
"""The tags that describe the file that they are in, and not the recording."""

_OF_ONE_PIECE = {
    "isrc",
    "lyrics",
    "unsyncedlyrics",
    "bpm",
    "tracktotal",
    "totaltracks",
    "subtitle",
    "titlesort",
}
"""The tags that describe a recording as one piece of its album, and no track cut from it."""

OF_THE_MUSIC = {
    "title",
    "artist",
    "album",
    "albumartist",
    "album artist",
    "date",
    "originaldate",
    "genre",
    "comment",
    "composer",
    "lyricist",
    "arranger",
    "conductor",
    "performer",
    "ensemble",
    "work",
    "grouping",
    "subject",
    "tracknumber",
    "discnumber",
    "disctotal",
    "totaldiscs",
    "compilation",
    "label",
    "publisher",
    "copyright",
    "license",
    "catalognumber",
    "artistsort",
    "albumsort",
    "albumartistsort",
    *_OF_ONE_PIECE,
}
"""The tags that may be handed on. Others can tell where, by whom or with what a file was made."""


def is_of_the_whole(name: str) -> bool:
    """Tell whether a tag would be untrue of a track that is cut from the recording."""
    if name in _OF_ONE_PIECE or name in ("cuesheet", "tlen", "log"):
        return True
    return name.startswith(("musicbrainz", "acoustid", "cue_"))
