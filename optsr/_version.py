__version__ = "0.1.0"

# Every file that optsr writes carries this. Raise it only together with a tested migration from the older files.
FORMAT_VERSION = 1
