"""The server behind `sinemod open`, where recordings are worked on by ear in the browser.

`server` admits a request and `routes` answers it. A `session` is one recording under one recipe.
It keeps the user's `choices` on disk in `histories`, turns them into `settings`, plays each change
from a `preview`, and is written to files by `export`. Every file name from the page is checked by
`folders`. The page itself comes from a plugin.
"""
