from . import averaging as averaging
from . import dhollander as dhollander
from . import files as files
from . import fitting as fitting
from . import msmt_5tt as msmt_5tt
from . import recursive as recursive
from . import single_fibre as single_fibre
