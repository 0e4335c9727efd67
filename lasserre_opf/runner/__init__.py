"""Run many independent tasks, here or on a Dask cluster, and resume where a run stopped. See docs/sweep.md."""

from lasserre_opf.runner.run import Progress, run_tasks
from lasserre_opf.runner.task import TaskResult

Result = TaskResult
"""The name under which `TaskResult` was released."""

__all__ = ["Progress", "Result", "TaskResult", "run_tasks"]
