from . import cluster as cluster
from . import front as front
from . import help as help
from . import invocation as invocation
from . import registry as registry
