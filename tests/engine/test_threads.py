"""A kernel's tasks on several threads, with OpenMP and without."""

import ctypes
import threading

import numpy as np
import pytest
import torch

from torchheng.engine.compiled import jit
from torchheng.engine.compiled.jit import Kernel

MUCH = 1e9


@Kernel
def visit(first, last, room, visits, firsts):
    scratch = np.ones(room if last == len(visits) else 1)
    for task in range(first, last):
        visits[task] += scratch[0]
        firsts[task] = first


@Kernel
def call_back(first, last, function):
    for _ in range(first, last):
        function()


@pytest.fixture(params=["openmp", "python"], autouse=True)
def three_threads(request, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    if request.param == "python":
        monkeypatch.setattr(jit, "openmp_address", lambda: None)


@pytest.mark.parametrize("tasks", [0, 1, 2, 5, 12, 13, 1000])
def test_each_task_is_done_once_in_even_shares(tasks):
    visits, firsts = np.zeros(tasks), np.zeros(tasks)
    visit(tasks, MUCH, 1, visits, firsts)
    assert visits.tolist() == [1] * tasks
    _, sizes = np.unique(firsts, return_counts=True)
    assert len(sizes) == min(tasks, 12) and (tasks == 0 or np.ptp(sizes) <= 1)


def test_work_runs_on_every_thread_at_once():
    all_three = threading.Barrier(3, timeout=60)
    met = set()

    @ctypes.CFUNCTYPE(None)
    def meet():
        all_three.wait()
        met.add(threading.get_ident())

    call_back(3, MUCH, meet)
    assert len(met) == 3


def test_little_work_is_not_shared():
    firsts = np.ones(100)
    visit(100, 10, 1, np.zeros(100), firsts)
    assert not firsts.any()


def test_an_error_comes_back_once_the_other_shares_have_ended():
    visits = np.zeros(6)
    with pytest.raises(MemoryError):
        visit(6, MUCH, 2**58, visits, np.zeros(6))
    assert visits.tolist() == [1, 1, 1, 1, 1, 0]


def test_an_argument_of_another_type_is_refused():
    visit(6, MUCH, 1, np.zeros(6), np.zeros(6))
    with pytest.raises(TypeError):
        visit(6, MUCH, 1, np.zeros(12)[::2], np.zeros(6))
