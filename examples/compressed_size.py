"""Reads zlib's settings as JSON on standard input, and prints a file's compressed size.

Run: echo '{"level": 6, "memory": 8, "strategy": "default"}' | python3 compressed_size.py FILE
"""

import json
import sys
import zlib
from pathlib import Path

STRATEGIES = {"default": zlib.Z_DEFAULT_STRATEGY, "filtered": zlib.Z_FILTERED, "rle": zlib.Z_RLE}

point = json.load(sys.stdin)
strategy = STRATEGIES[point["strategy"]]
compressor = zlib.compressobj(point["level"], memLevel=point["memory"], strategy=strategy)
print(len(compressor.compress(Path(sys.argv[1]).read_bytes()) + compressor.flush()))
