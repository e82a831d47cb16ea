import pytest

from wpcpanel.datasets import simulate_reform_panel
from wpcpanel.replication import _table2, _table3, _table4, _table5


@pytest.fixture
def small(monkeypatch):
    """Tables 2 and 3 cut to two rows, and Tables 4 and 5 on simulated data."""
    for module in (_table2, _table3):
        monkeypatch.setattr(module, "sizes", lambda _: [(50, 75), (50, 100)])
    for module in (_table4, _table5):
        monkeypatch.setattr(module, "load_divorce", simulate_reform_panel)
