"""The threads that compiled loops share."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="fe2kind")


def thread_pool(threads: int) -> ThreadPoolExecutor:
    """This process's own. A forked child inherits its parent's pool without the threads, and would wait for ever."""
    return _pool(threads, os.getpid())
