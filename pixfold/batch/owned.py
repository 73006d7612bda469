"""Folders that a program owns, and that break if a file in them is renamed or gone."""

# In lower case.
_ENDINGS = (
    *(".photoslibrary", ".photolibrary", ".migratedphotolibrary", ".aplibrary", "iphoto library"),
    *("photo booth library", ".lrdata", ".lrcat-data", ".lrlibrary", ".cocatalog", ".fcpbundle", ".imovielibrary"),
    *(".musiclibrary", ".tvlibrary", ".app", ".appex", ".bundle", ".framework", ".plugin", ".xcassets"),
    *(".sparsebundle", ".backupbundle", ".backupdb", ".rtfd", ".pages", ".numbers", ".key", ".pxd", ".zarr"),
    *(".git", ".hg", ".svn"),
)
_STARTS = (
    *("@eadir", "#recycle", "#snapshot", "@sharesnap", "@synology", ".synologyworkingdirectory"),  # Synology
    *(".@__", ".@upload_cache", "@recycle", "@recently-snapshot", "@transcode"),  # QNAP
    *(".wdmc", ".appledouble", ".appledb", ".recycle", ".snapshot", "~snapshot", ".zfs"),  # Other file servers
    *("$recycle.bin", "system volume information", ".trash", ".thumbnails", ".spotlight-v100", ".documentrevisions"),
    *(".stversions", ".dropbox.cache", ".dtrash"),
)


def is_owned(name: str) -> bool:
    """Whether a folder's name says that it is such a one."""
    return name.lower().endswith(_ENDINGS) or name.lower().startswith(_STARTS)
