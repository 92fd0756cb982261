"""What the agent owes to a container in which it is process 1.

Whatever a driver's programs leave running becomes a child of process 1, and stays a zombie until
that waits for it. The agent cannot wait for just any child, or it would steal the exit statuses
that drivers wait for. So process 1 stays behind to do only that, and the agent runs as its child.
"""

import os
import signal

_PASSED_ON = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT}


def fork_under_reaper() -> None:
    """Returns in a child. The parent reaps, passes signals on, and exits as that child does.

    Call it before any thread is started.
    """
    awaited = {signal.SIGCHLD, *_PASSED_ON}
    before = signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    if (agent := os.fork()) == 0:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
        return
    while True:
        if (number := signal.sigwait(awaited)) in _PASSED_ON:
            os.kill(agent, number)
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == agent:
                status = os.waitstatus_to_exitcode(ended[1])
                os._exit(status if status >= 0 else 128 - status)
