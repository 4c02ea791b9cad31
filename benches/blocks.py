"""Compile the comparators, regulators, differential amplifiers and stages, and try each in fresh circuits.

Run it with `scripts/bench blocks [COUNT]`. Each kind is judged in COUNT circuits (200) that no compile
drew. It fails if any model is broken in one.
"""

import sys
import tempfile
from pathlib import Path

from applications import search

KINDS = [
    {
        "blocks/comparator": "--as comparator --pins=in+,in-,out,5,0",
        "blocks/bipolar_comparator": "--as comparator --pins=out,0,in-,12,in+",
    },
    {
        "blocks/ldo": "--pins=vin=5,0,en=5,out --load=1m:100m --cout 1u",
        "blocks/bandgap": "--pins=vin=3.3,0,out --load=0:500u --cout 100p",
        "blocks/bipolar_regulator": "--pins=fb,vin=12,0,out --load=1m:100m --cout 10u",
    },
    {
        "blocks/diffamp": "--pins=in+,in-,out+,out-,vcm=2.5,5,0",
        "blocks/folded_diffamp": "--pins=out-,20uA,in+,0,out+,5,in-",
    },
    {
        "blocks/gilbert": "--pins=in=-1.5:1.5,0,in=-1.5:1.5,0,out,out,5,-5 --band 30meg",
        "blocks/vga": "--pins=in=1:5,out,0,in=2.3:2.7,5",
        "blocks/filter": "--pins=5,out,in=-1:1,0",
    },
]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        count = int(sys.argv[2]) if sys.argv[2:] else 200
        sys.exit(max(search(sys.argv[1], parts, count, [], Path(scratch)) for parts in KINDS))
