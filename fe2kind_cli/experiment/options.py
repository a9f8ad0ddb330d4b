"""Where long work is done, and who is told of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fe2kind_cli.experiment.executors import Job, Results, run_locally
from fe2kind_cli.experiment.solve import Progress


@dataclass(frozen=True)
class Options:
    force: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    progress: Progress = lambda stage, share: None
    notify: Callable[[str], None] = lambda message: None
    figure: bool = True

    def results(self, tasks: Sequence[Job]) -> Results:
        if not (self.scheduler and tasks):
            return run_locally(tasks, self.jobs)
        from fe2kind_cli.experiment.cluster import run_on_cluster

        return run_on_cluster(tasks, self.scheduler, self.notify)
