"""What reaches Dask's workers, and what the user hears of a cluster in trouble. Workers are threads on loopback."""

import logging
from dataclasses import replace
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import pytest
from distributed import Client, KilledWorker, LocalCluster, get_worker

import inference
from inference import InputError, catalog
from inference.execution import cluster, devices, waiting
from tests.inference import toy


@pytest.fixture
def local(monkeypatch):
    monkeypatch.setattr(waiting, "POLL_SECONDS", 0.02)
    settings = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=0, threads_per_worker=1, **settings) as local:
        yield local


def fit_with(run, monkeypatch, **options):
    """A fit whose method calls ``run`` first."""

    def both(*arguments):
        run()
        return toy.run(*arguments)

    method = replace(toy.METHOD, run=both)
    monkeypatch.setattr(catalog, "load_method", lambda model, name: method)
    return inference.fit(toy.chain_table(), **options)


def describe_worker(shared, item):
    return jnp.ones(1).dtype.name, jax.default_device.value.id, jax.config.jax_default_matmul_precision


def add(shared, item):
    return shared + item


def on_a_worker():
    try:
        return get_worker() is not None
    except ValueError:
        return False


@pytest.mark.parametrize("precision", [32, 64])
def test_workers_take_the_precision_and_a_device_that_the_client_lacks(local, monkeypatch, precision):
    def run():
        assert not devices.on_cpu()
        seen.extend(cluster.map_tasks(describe_worker, None, [0]))

    seen = []
    # The second CPU device plays the workers' GPU.
    card = jax.local_devices(backend="cpu")[1]
    monkeypatch.setattr(devices, "first_device", lambda platform: card if on_a_worker() else None)
    local.scale(1)
    fit_with(run, monkeypatch, scheduler=local.scheduler_address, device="gpu", precision=precision)
    assert seen == [(f"float{precision}", card.id, "highest")]


def test_a_worker_without_the_device_says_so(local, monkeypatch):
    monkeypatch.setattr(devices, "first_device", lambda platform: None)
    local.scale(1)
    with pytest.raises(InputError, match="on a Dask worker finds no such device"):
        fit_with(
            lambda: list(cluster.map_tasks(add, 1, [2])), monkeypatch, scheduler=local.scheduler_address, device="gpu"
        )


def test_a_cluster_says_that_it_waits_at_first_and_after_losing_every_worker(local, monkeypatch):
    notices = []

    def start_a_worker(record):
        notices.append((record.levelno, record.getMessage()))
        local.scale(1)

    monkeypatch.setattr(waiting._logger, "handle", start_a_worker)
    # Without a notice no worker would start, and the test would wait in vain.
    monkeypatch.setattr(waiting, "PATIENCE_SECONDS", 30)
    with Client(local, set_as_default=False) as client, cluster.using(client):
        results = cluster.map_tasks(add, 100, range(40))
        assert next(results) == 100
        assert len(notices) == 1
        local.scale(0)
        local.sync(local._correct_state)
        assert list(results) == list(range(101, 140))
    message = f"The Dask cluster at {local.scheduler_address} has no workers. Waiting for one."
    assert notices == 2 * [(logging.WARNING, message)]


def test_the_wait_for_workers_has_a_bound(local, monkeypatch):
    monkeypatch.setattr(waiting, "PATIENCE_SECONDS", 0)
    with cluster.using(local.scheduler_address), pytest.raises(TimeoutError, match="has had no workers"):
        next(cluster.map_tasks(add, 1, [2]))


def test_a_closed_connection_is_a_clear_error(local):
    client = Client(local, set_as_default=False)
    client.close()
    with cluster.using(client), pytest.raises(ConnectionError, match="is closed"):
        next(cluster.map_tasks(add, 1, [2]))


def test_a_task_that_ends_its_workers_points_to_memory():
    def result():
        raise KilledWorker("task", None, allowed_failures=3)

    with pytest.raises(ChildProcessError, match="ended 4 Dask workers.*memory"):
        waiting.result_of(SimpleNamespace(result=result))
