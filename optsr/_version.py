__version__ = "0.1.0"

# Every file that optsr writes carries this. Raise it only together with a tested migration from the older files.
FORMAT_VERSION = 1
# A .npz or .mat file has this one where format 1 cannot hold its bound. See `bound.fits_format_1`.
NEWEST_ARCHIVE_VERSION = 2
