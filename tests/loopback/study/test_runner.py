import numpy as np
import pytest

from loopback.study import Runner, Setting, point, runner
from loopback.study.draws import Draw
from loopback.study.trials import run_trials
from phy.precoding import cia

SETTINGS = [Setting(cells=2, training=0.1, streams=streams) for streams in (2, 5)]


def sweep(trials=12, seed=7, settings=SETTINGS, **options):
    with Runner(**{"workers": 1} | options) as running:
        return running.sweep("test", settings, seed, trials, 0.03)


@pytest.fixture
def trials_run(monkeypatch):
    """The trials that are computed in this process. A trial in `fatal` acts as Ctrl-C."""

    def spy(settings, seed, trials):
        if spy.fatal.intersection(trials):
            raise KeyboardInterrupt
        spy.seen += trials
        return run_trials(settings, seed, trials)

    spy.seen, spy.fatal = [], set()
    monkeypatch.setattr(runner, "run_trials", spy)
    monkeypatch.setattr(runner, "_TASK_S", 0)  # one trial a batch
    return spy


def test_results_depend_on_the_seed_and_not_on_the_workers():
    alone = sweep()
    np.testing.assert_array_equal(sweep(workers=2), alone)
    own = [Setting(cells=1, precoder=lambda knowledge: cia(knowledge) / 2, receiver=lambda block: block[16:])]
    np.testing.assert_array_equal(sweep(4, settings=own, workers=2), sweep(4, settings=own))
    assert len(np.unique(np.concatenate([alone, sweep(seed=8)])[:, 0, 0])) == 24


def test_a_dask_cluster_gives_the_same_results():
    distributed = pytest.importorskip("distributed", reason="install the dask extra")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        np.testing.assert_array_equal(sweep(scheduler=cluster.scheduler_address), sweep())
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 0


def test_two_functions_of_one_name_share_no_checkpoint(tmp_path):
    def settings(level):
        levels = [1.0, level]  # not part of the name

        def faded(knowledge):
            return cia(knowledge) * levels[int(knowledge.to_own_user.taps[0].real * sign > 0)]

        return [Setting(cells=1, precoder=faded, receiver=lambda block: block[16:])]

    # The first trial is the same with both, so only the checkpoint's name can tell them apart.
    sign = -np.sign(Draw(Setting(cells=1), 7, 0).small_to_small.taps[0, 0, 0].real)
    first = sweep(6, settings=settings(1.0), checkpoint=tmp_path)
    second = sweep(6, settings=settings(0.5), checkpoint=tmp_path)
    np.testing.assert_array_equal(first[0], second[0])
    assert not np.array_equal(first, second)
    np.testing.assert_array_equal(second, sweep(6, settings=settings(0.5)))


def test_an_interrupted_sweep_resumes(tmp_path, trials_run):
    whole = sweep()
    trials_run.fatal = {8}
    with pytest.raises(KeyboardInterrupt):
        sweep(checkpoint=tmp_path)
    trials_run.fatal, trials_run.seen = set(), []
    np.testing.assert_array_equal(sweep(checkpoint=tmp_path), whole)
    assert trials_run.seen == [0, 8, 9, 10, 11]
    np.testing.assert_array_equal(sweep(5, checkpoint=tmp_path), whole[:5])


def test_a_damaged_checkpoint_is_redone(tmp_path):
    whole = sweep(4, checkpoint=tmp_path)
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-20])
    np.testing.assert_array_equal(sweep(4, checkpoint=tmp_path), whole)


def test_an_edited_plug_in_does_not_resume_from_its_old_results(tmp_path):
    source = tmp_path / "mine.py"
    settings = [Setting(cells=1, macro_users=1, precoder=f"{source}:mine")]
    source.write_text("import numpy\nmine = lambda knowledge: numpy.eye(160, 1)")
    before = sweep(3, settings=settings, checkpoint=tmp_path)
    source.write_text("import numpy\nmine = lambda knowledge: numpy.eye(160, 1, -80)")
    after = sweep(3, settings=settings, checkpoint=tmp_path)
    assert np.all(after[..., 3] != before[..., 3])


def test_trials_are_added_until_the_interval_is_narrow_enough():
    rough, fine = (point(Setting(cells=1), precision=precision) for precision in (0.2, 0.05))
    assert rough.trials == runner.FIRST_TRIALS < fine.trials < 400
    assert fine.small_rate_per_subcarrier.half_width <= 0.05 * fine.small_rate_per_subcarrier.mean
