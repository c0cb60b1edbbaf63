"""What depends on the versions that a system is given."""

import av

OLD_PYAV = int(av.__version__.partition(".")[0]) < 18
"""As on Apple silicon before macOS 14. docs/files.md says what that one does otherwise."""
